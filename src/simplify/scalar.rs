//! The scalars that fall out, held so that they cannot overflow, and put back into the tensors that are left.

use super::tensor::Tensor;
use super::value::{Precision, Value, exponent};

/// `mantissa * 2^power`
#[derive(Clone, Copy)]
pub(super) struct WideScalar<V> {
    mantissa: V,
    power: i64,
}

impl<V: Value> WideScalar<V> {
    pub const ONE: Self = WideScalar { mantissa: V::ONE, power: 0 };

    fn of(value: V) -> Self {
        let power = if value == V::ZERO { 0 } else { exponent(value.magnitude()) };
        WideScalar { mantissa: value.scaled(-power), power: power.into() }
    }

    pub fn is_zero(&self) -> bool {
        self.mantissa == V::ZERO
    }

    pub fn multiply(&mut self, value: V) {
        let factor = WideScalar::of(value);
        let product = WideScalar::of(self.mantissa.times(factor.mantissa));
        *self = WideScalar { mantissa: product.mantissa, power: self.power + factor.power + product.power };
    }

    /// Leaves only the mantissa.
    pub fn take_power(&mut self) -> i64 {
        std::mem::take(&mut self.power)
    }

    pub fn value(&self) -> V {
        self.mantissa.scaled(self.power.clamp(i32::MIN.into(), i32::MAX.into()) as i32)
    }

    /// Multiplies it into the tensors. Its powers of two go to those that they bring nearest to the rest, so that the
    /// intermediates move steadily towards the result. `None` if the tensors have no room for them.
    pub fn spread(&self, mut tensors: Vec<Tensor<V>>, precision: Precision) -> Option<Vec<Tensor<V>>> {
        // A negative power is the same in a mirror.
        let sign = if self.power < 0 { -1 } else { 1 };
        let share = |tensor: &Tensor<V>, level: i32| {
            let room = if sign < 0 { tensor.bottom - precision.lowest } else { precision.highest - tensor.top };
            i64::from((level - sign * tensor.top).min(room).max(0))
        };
        let taken = |level: i32| tensors.iter().map(|tensor| share(tensor, level)).sum::<i64>();
        let levels: Vec<i32> = (2 * precision.lowest..=2 * precision.highest).collect();
        let level = *levels.get(levels.partition_point(|&level| taken(level) < self.power.abs()))?;
        let mut left = self.power.abs() - taken(level - 1);
        for tensor in &mut tensors {
            let more = (share(tensor, level) - share(tensor, level - 1)).min(left);
            let power = sign * (share(tensor, level - 1) + more) as i32;
            left -= more;
            if power != 0 {
                *tensor = tensor.map(|value| value.scaled(power));
            }
        }
        if self.mantissa != V::ONE {
            let has_room =
                |tensor: &&mut Tensor<V>| tensor.bottom >= precision.lowest && tensor.top <= precision.highest;
            let smallest = tensors.iter_mut().filter(has_room).min_by_key(|tensor| tensor.len())?;
            *smallest = smallest.map(|value| value.times(self.mantissa));
        }
        Some(tensors)
    }
}
