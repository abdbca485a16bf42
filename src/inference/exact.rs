//! Integer results of any size: the contraction runs on the `f64` kernels modulo several primes, and the Chinese
//! remainder theorem joins the results. A first run on the absolute values says how many primes that takes, and is
//! itself the answer where that is small and nothing is negative.

use ndarray::{ArrayD, arr0};
use num_bigint::BigInt;
use num_traits::{One, ToPrimitive, Zero};

use super::whole::{Form, Integer, WHOLE_BITS, Whole};
use crate::array::{Derived, mapped};
use crate::cancel::unless_interrupted;
use crate::compile::check_result;
use crate::exec::{Engine, Job, Monitoring, ScaledOperands, require_sum_product};
use crate::kernel::{ElementType, two_to};
use crate::runtime::Rescaling;
use crate::{ArrayLike, Error, Network, Plan, Result, Settings};

/// Every prime has at least this many bits, or there would be too few.
const FEWEST_PRIME_BITS: i32 = 8;

/// The primes, descending, modulo which none of the plan's sums of products leaves the whole numbers.
fn primes(plan: &Plan) -> impl Iterator<Item = i64> + use<> {
    let terms = |step: crate::Step| {
        let inputs = plan.children(step.tensor()).map(|child| plan.elements_of(child).log2());
        inputs.fold(step.multiplications().log2(), f64::max) - step.elements().log2()
    };
    // The slices of a result are added up unreduced too.
    let longest = plan.all_steps().map(terms).fold(plan.slices().log2() / 2.0, f64::max).ceil() as i32;
    let is_prime = |number: &i64| (2..=number.isqrt()).all(|divisor| number % divisor != 0);
    ((1 << FEWEST_PRIME_BITS)..(1i64 << ((WHOLE_BITS - longest) / 2).max(0)) - 2).rev().filter(is_prime)
}

fn inverse(number: i64, prime: i64) -> i64 {
    // By Fermat's little theorem.
    let square_and_multiply =
        |power: i64, bit: u32| power * power % prime * if (prime - 2) >> bit & 1 == 1 { number } else { 1 } % prime;
    (0..=prime.ilog2()).rev().fold(1, square_and_multiply)
}

/// The logarithm of a bound on the result, from the operands' largest numbers alone.
fn crude_bits(network: &Network, operands: &[Whole]) -> f64 {
    let terms = network.sizes().iter().map(|&size| (size as f64).log2()).sum::<f64>();
    terms + operands.iter().map(|operand| operand.bits).sum::<f64>()
}

/// Refuses a result that this machine cannot hold, if its elements have so many bits.
pub(crate) fn check_exact_result(shape: &[usize], bits: f64) -> Result<()> {
    // An element is held as an integer, as its digits, and as a float.
    let words = (size_of::<BigInt>() / size_of::<f64>() + 1).saturating_add((bits / f64::from(u64::BITS)) as usize);
    check_result(&[shape, &[words]].concat(), size_of::<f64>(), true)
}

/// The result's shape must have been checked.
pub(crate) fn exact(
    plan: &Plan,
    operands: &[Whole],
    settings: &Settings,
    mut monitor: Option<&mut Monitoring>,
) -> Result<ArrayD<BigInt>> {
    monitor.iter().try_for_each(|monitor| monitor.refuse_long("an exact result"))?;
    require_sum_product(settings.semiring, "exact integers")?;
    let (network, shape) = (plan.network(), plan.network().output_shape());
    if network.sizes().contains(&0) {
        return Ok(ArrayD::from_elem(shape, BigInt::zero()));
    }
    let job = Job::of_plan(plan, settings.context(ElementType::of::<f64>())?, settings.memory_limit).for_one_call();
    let mut engine = Engine::new(job);
    let floats = |form: Form| Whole::floats(operands, form, settings.memory_limit.is_some());
    let (mut bound, is_positive) = (None, !operands.iter().any(|operand| operand.has_negative));
    // Either way the engine is compiled, since the primes depend on its slices.
    let absolute = floats(Form::Absolute)?;
    if operands.iter().all(|operand| operand.is_small) {
        let scaled = ScaledOperands::new(absolute.iter().map(Derived::view).collect(), &engine.job)?;
        bound = scaled.run_lossless(&mut engine, monitor.as_deref_mut())?.map(|mut results| results.remove(0));
    } else {
        engine.compile_for_rescaling(&absolute.iter().map(|operand| operand.view().layout()).collect::<Vec<_>>())?;
    }
    drop(absolute);
    // A number that took any rounding either is multiplied by zero, or makes the result at least as large as itself.
    if let Some(bound) = bound.take_if(|bound| is_positive && bound.exponent <= WHOLE_BITS.into()) {
        let factor = two_to(bound.exponent as i32);
        return Ok(mapped(bound.mantissa.into_ndarray::<f64>().view(), |mantissa| {
            BigInt::from((mantissa * factor) as i64)
        })?);
    }

    // One more bit is for the sign, and one for the bound's rounding.
    let bits = bound.map_or_else(|| crude_bits(network, operands), |bound| bound.exponent as f64) + 2.0;
    check_exact_result(&shape, bits)?;
    let mut result = mapped(arr0(()).broadcast(&shape[..]).expect("its size was checked"), |()| BigInt::zero())?;
    let (mut product, mut primes) = (BigInt::one(), primes(engine.plan().unwrap_or(plan)));
    while (product.bits() - 1) as f64 <= bits {
        let too_few = || Error::parameter("plan", "its sums are too long for so large an exact result: slice it");
        let prime = primes.next().ok_or_else(too_few)?;
        let residues = floats(Form::Modulo(prime))?;
        let scaled = ScaledOperands::new(residues.iter().map(Derived::view).collect(), &engine.job)?;
        let found = scaled.run(&mut engine, Rescaling::Modulus(prime as f64), monitor.as_deref_mut())?;
        let found = found.expect("a modulus loses no number").results.remove(0).mantissa.into_ndarray::<f64>();
        let rest = |number: &BigInt| (number % prime).to_i64().unwrap_or(0);
        let factor = inverse(rest(&product), prime);
        // Garner's form: the next digit in the mixed radix of the primes.
        for (sum, &residue) in result.iter_mut().zip(&found) {
            unless_interrupted()?;
            *sum += &product * ((residue as i64 - rest(sum)).rem_euclid(prime) * factor % prime);
        }
        product *= prime;
    }
    let half: BigInt = &product / 2;
    result.iter_mut().filter(|number| **number > half).for_each(|number| *number -= &product);
    Ok(result)
}

impl Plan {
    /// [`contract_exact`](crate::contract_exact) along this plan.
    pub fn contract_exact<I: Integer>(
        &self,
        operands: &[impl ArrayLike<I>],
        settings: &Settings,
    ) -> Result<ArrayD<BigInt>> {
        self.network().check_shapes(&operands.iter().map(|operand| operand.raw_parts().shape()).collect::<Vec<_>>())?;
        check_exact_result(&self.network().output_shape(), 0.0)?;
        let operands = Whole::all(operands)?;
        Monitoring::with_current(|monitor| exact(self, &operands, settings, monitor))
    }
}
