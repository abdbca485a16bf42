//! The factors of `out = alpha * result + beta * out`.

use std::marker::PhantomData;

use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{Conversion, Element, ElementType, Row, Stored};

#[derive(Clone, Copy)]
pub(crate) struct Factors<'a> {
    scale: Scale,
    /// The type of the numbers that `scale` points to, if there are any.
    element: Option<ElementType>,
    borrow: PhantomData<&'a ()>,
}

impl<'a> Factors<'a> {
    pub const OVERWRITE: Self = Factors { scale: Scale::OVERWRITE, element: None, borrow: PhantomData };
    pub const ADD: Self = Factors { scale: Scale { alpha: None, beta: Beta::One }, ..Factors::OVERWRITE };

    /// A float that is one is left out: multiplying by a complex one would turn an infinity into NaN.
    #[inline]
    pub fn new<T: Element>(alpha: &'a T, beta: &'a T) -> Self {
        let element = ElementType::of::<T>();
        let address = |factor: &T| {
            let is_one = element.float().is_some() && (*factor - T::one()).is_zero();
            (!is_one).then_some(std::ptr::from_ref(factor).cast::<u8>())
        };
        let beta = if beta.is_zero() { Beta::Zero } else { address(beta).map_or(Beta::One, Beta::Value) };
        Factors { scale: Scale { alpha: address(alpha), beta }, element: Some(element), borrow: PhantomData }
    }

    /// Calls `work` with the factors in the type that a dense contraction [computes](ElementType::computed) in.
    #[inline]
    pub fn computed<T: Element, R>(alpha: T, beta: T, work: impl FnOnce(Factors) -> R) -> R {
        let (given, mut wide) = ([alpha, beta], [0.0f32; 2]);
        work(match ElementType::of::<T>().short_float() {
            None => Factors::new(&given[0], &given[1]),
            Some(short) => {
                let row = Row { source: given.as_ptr().cast(), ..Row::in_place(wide.as_mut_ptr().cast(), wide.len()) };
                // SAFETY: the row is two numbers of each type.
                unsafe { Conversion::new(short, Stored::F32).run(row) };
                Factors::new(&wide[0], &wide[1])
            }
        })
    }

    /// Whether nothing is multiplied.
    #[inline]
    pub fn are_plain(self) -> bool {
        self.scale.alpha.is_none() && !matches!(self.scale.beta, Beta::Value(_))
    }

    /// The factors as the kernels take them, for a run on their own type.
    #[inline]
    pub fn scale(self, element: ElementType) -> Scale {
        assert!(self.element.is_none_or(|own| own == element));
        self.scale
    }
}
