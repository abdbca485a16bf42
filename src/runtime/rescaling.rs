//! Keeps the numbers of a run within what floats hold: by powers of two that are carried beside them, or by a modulus.
//!
//! Each tensor has bounds on its magnitudes, which follow from those of its inputs. Only where they do not prove a step
//! safe are its inputs looked at, and only if that does not help are they changed. So most steps take no extra pass.
//!
//! Such a program runs step by step, and each of its writes is a step that only copies.

use std::sync::{Mutex, PoisonError};

use num_complex::{Complex32, Complex64};

use super::program::{Instruction, Place, Program};
use crate::kernel::{A, B, C, Float, Magnitudes, RealsMut, power_above};
use crate::platform::{Team, share};

/// The bytes of a pass that one thread takes at a time.
const CHUNK: usize = 256 << 10;
/// A result's exponent stays while no part is more than this power of two above [`Limits::result_top`], so it rarely has
/// to be scaled. With more, the factor of a write could overflow.
const RESULT_HEADROOM: i64 = 8;
/// The logarithm of the most terms in a sum.
const LONGEST_SUM: i32 = 62;
/// Whole numbers are exact, and can be reduced, below this power of two.
const WHOLE_BITS: i32 = 52;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rescaling {
    /// Each tensor has an exponent. The run is given up if one cannot hold all its numbers with that.
    Exponents,
    /// Whole numbers in `f64`, modulo one so small that no step's sum of products passes 2^52.
    #[cfg_attr(not(feature = "exact"), expect(dead_code))]
    Modulus(f64),
}

/// What is known of a tensor's numbers. They stand for themselves times `2^exponent`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Bounds {
    pub exponent: i64,
    /// The numbers that are finite and not zero lie from `2^bottom` to `2^top`.
    bottom: i32,
    top: i32,
    /// Whether sums of them may cancel.
    is_signed: bool,
    /// Whether the bounds were measured, and then whether they found no such number.
    is_tight: bool,
    is_zero: bool,
}

/// The powers of two between which a type is normal, and its digits.
struct Limits {
    lowest: i32,
    highest: i32,
    digits: i32,
}

impl Limits {
    fn of(float: Float) -> Limits {
        match float.real() {
            Float::F32 => {
                Limits { lowest: f32::MIN_EXP, highest: f32::MAX_EXP - 1, digits: f32::MANTISSA_DIGITS as i32 }
            }
            _ => Limits { lowest: f64::MIN_EXP, highest: f64::MAX_EXP - 1, digits: f64::MANTISSA_DIGITS as i32 },
        }
    }

    /// Two tensors up to this power can meet in any step.
    fn safe_top(&self) -> i32 {
        (self.highest - LONGEST_SUM - 1) / 2
    }

    /// The power at which a result's largest part is held. What a write then drops, even by a factor that underflows,
    /// is below what the last scaling would leave.
    fn result_top(&self) -> i32 {
        self.safe_top() + self.digits
    }
}

impl Bounds {
    pub fn measured(found: Magnitudes, float: Float, exponent: i64) -> Bounds {
        let is_zero = found.most == 0.0;
        let (bottom, top) = if is_zero { (0, 0) } else { (power_above(found.least) - 1, power_above(found.most)) };
        Bounds { exponent, bottom, top, is_signed: found.has_negative || float.is_complex(), is_tight: true, is_zero }
    }

    /// The power of two that would bring them into the middle of the range, but their top no higher than `most`.
    fn centring(&self, most: i32) -> i32 {
        ((self.top - self.bottom) / 2).min(most) - self.top
    }

    /// The power by which an operand has to be scaled before a run, since the run cannot write to it. Mostly zero.
    pub fn operand_shift(&self, float: Float) -> i32 {
        let safe = Limits::of(float).safe_top();
        let (shift, is_safe) = (self.centring(safe), self.top <= safe && self.bottom >= -safe);
        if is_safe { 0 } else { shift }
    }

    /// After multiplying the numbers by `2^shift`.
    pub fn shifted(self, shift: i32) -> Bounds {
        Bounds {
            exponent: self.exponent - i64::from(shift),
            bottom: self.bottom + shift,
            top: self.top + shift,
            ..self
        }
    }

    pub fn is_signed(&self) -> bool {
        self.is_signed
    }

    pub fn may_underflow(&self, float: Float) -> bool {
        self.bottom < Limits::of(float).lowest
    }
}

/// A run's bounds and exponents.
pub(crate) struct RescalingState {
    rescaling: Rescaling,
    float: Float,
    operands: Vec<Bounds>,
    tensors: Vec<Bounds>,
    /// Each result's exponent, once something that is not zero has been added to it.
    pub exponents: Vec<Option<i64>>,
    /// Whether a number of an operand or an intermediate may have left the type's range.
    has_left_range: bool,
    /// Whether a write may have dropped a number far below the largest of its result. That matters only if larger ones
    /// `may_cancel` later.
    pub has_dropped: bool,
    may_cancel: bool,
}

/// Dense floats.
#[derive(Clone, Copy)]
pub(super) struct Dense {
    pub start: *mut u8,
    pub bytes: usize,
}

// SAFETY: each thread takes different chunks.
unsafe impl Sync for Dense {}

impl Dense {
    /// # Safety
    /// The bytes must be floats of this type, which nothing else uses meanwhile.
    unsafe fn pass(&self, float: Float, team: Option<&mut Team>, work: &(dyn Fn(RealsMut) + Sync)) {
        share(team.filter(|_| self.bytes > CHUNK), self.bytes.div_ceil(CHUNK), |_, chunks| {
            let whole = self;
            for start in chunks.map(|chunk| chunk * CHUNK) {
                work(RealsMut::at(whole.start.add(start), CHUNK.min(whole.bytes - start), float));
            }
        });
    }
}

/// A factor of any float type.
#[repr(C)]
pub(super) union AnyFloat {
    single: Complex32,
    double: Complex64,
}

/// A step's tensors.
pub(super) struct StepTensors<'a, 'b> {
    pub program: &'a Program,
    pub instruction: &'a Instruction,
    pub arena: *mut u8,
    pub team: Option<&'a mut Team<'b>>,
}

impl RescalingState {
    /// The results must be zero.
    pub fn new(rescaling: Rescaling, float: Float, operands: Vec<Bounds>, results: usize) -> RescalingState {
        RescalingState {
            rescaling,
            float,
            has_left_range: operands.iter().any(|bounds| bounds.may_underflow(float)),
            has_dropped: false,
            may_cancel: operands.iter().any(|bounds| bounds.is_signed),
            operands,
            tensors: Vec::new(),
            exponents: vec![None; results],
        }
    }

    /// Whether the results may differ from those of floats with an unbounded exponent. The run is then given up.
    pub fn has_lost(&self) -> bool {
        self.has_left_range || (self.has_dropped && self.may_cancel)
    }

    #[cfg(feature = "mpi")]
    pub(super) fn give_up(&mut self) {
        self.has_left_range = true;
    }

    fn bounds(&self, step: &StepTensors, side: usize) -> Bounds {
        match step.instruction.places[side] {
            Place::Operand(leaf) => self.operands[step.program.leaves[leaf]],
            _ => self.tensors[step.instruction.inputs[side]],
        }
    }

    /// Passes over an input, unless it is an operand. Then `after` gives its bounds.
    ///
    /// # Safety
    /// As for [`RescalingState::before_step`].
    unsafe fn change(
        &mut self,
        step: &mut StepTensors,
        side: usize,
        work: &(dyn Fn(RealsMut) + Sync),
        after: impl FnOnce(Bounds) -> Bounds,
    ) {
        if let Place::Arena(start) = step.instruction.places[side] {
            let tensor = step.instruction.inputs[side];
            Dense { start: step.arena.add(start), bytes: step.program.tensor_bytes[tensor] }.pass(
                self.float,
                step.team.as_deref_mut(),
                work,
            );
            self.tensors[tensor] = after(self.tensors[tensor]);
        }
    }

    /// # Safety
    /// As for [`RescalingState::before_step`].
    unsafe fn measure(&mut self, step: &mut StepTensors, side: usize) {
        if !self.bounds(step, side).is_tight {
            let (found, float) = (Mutex::new(Magnitudes::NONE), self.float);
            let measured = |old: Bounds| Bounds::measured(join(&found, Magnitudes::NONE), float, old.exponent);
            self.change(step, side, &|numbers| _ = join(&found, numbers.shared().magnitudes()), measured);
        }
    }

    /// Brings an input into the middle of the range, with its top at most at this power, or reduces it.
    ///
    /// # Safety
    /// As for [`RescalingState::before_step`].
    unsafe fn rescale(&mut self, step: &mut StepTensors, side: usize, most: i32) {
        let bounds = self.bounds(step, side);
        if let Rescaling::Modulus(modulus) = self.rescaling {
            let top = power_above(modulus / 2.0 + 1.0);
            if bounds.top > top {
                self.change(step, side, &|mut numbers| numbers.reduce(modulus), |old| Bounds { top, ..old });
            }
        } else if let shift @ (..=-1 | 1..) = bounds.centring(most) {
            self.change(step, side, &|mut numbers| numbers.scale(shift.into()), |old| old.shifted(shift));
            self.has_left_range |= self.bounds(step, side).may_underflow(self.float);
        }
    }

    /// Makes the inputs of a step that writes an intermediate safe for it, and notes the bounds of that.
    ///
    /// # Safety
    /// The step's inputs must have been made in this run.
    pub(super) unsafe fn before_step(&mut self, mut step: StepTensors) {
        self.tensors.resize(step.program.tensor_bytes.len(), Bounds::default());
        let (problem, limits) = (&step.instruction.op.problem, Limits::of(self.float));
        // A complex term is two real ones, and as large as four where it is made from three products.
        let terms =
            problem.terms() * problem.size as f64 / problem.bytes[C] * if self.float.is_complex() { 4.0 } else { 1.0 };
        let (sum_bits, sides) =
            (if terms > 1.0 { power_above(terms - 1.0) } else { 0 }, if problem.unary { &[A][..] } else { &[A, B] });
        let result = |state: &Self, step: &StepTensors| {
            let start = Bounds { top: sum_bits, ..Bounds::default() };
            let mut all = sides.iter().map(|&side| state.bounds(step, side)).fold(start, |all, input| Bounds {
                exponent: all.exponent + input.exponent,
                bottom: all.bottom + input.bottom,
                top: all.top + input.top,
                is_signed: all.is_signed || input.is_signed,
                ..all
            });
            // What is left where terms cancel is at least their last digit.
            all.bottom -= if all.is_signed && sum_bits > 0 { limits.digits } else { 0 };
            all
        };
        let is_whole = matches!(self.rescaling, Rescaling::Modulus(_));
        let is_safe = |all: Bounds| {
            if is_whole { all.top <= WHOLE_BITS } else { all.top <= limits.highest && all.bottom >= limits.lowest }
        };

        if !is_whole && !is_safe(result(self, &step)) {
            sides.iter().for_each(|&side| self.measure(&mut step, side));
        }
        if !is_safe(result(self, &step)) {
            // The narrower input takes at most half of the room, and leaves the rest to the other.
            let width = |side: usize| self.bounds(&step, side).top - self.bounds(&step, side).bottom;
            let (first, room) = (if problem.unary || width(A) <= width(B) { A } else { B }, limits.highest - sum_bits);
            let other = if problem.unary { 0 } else { self.bounds(&step, A + B - first).top.min(limits.safe_top()) };
            self.rescale(&mut step, first, (room / 2).min(room - other));
            if !problem.unary {
                let most = if step.instruction.inputs[A] == step.instruction.inputs[B] {
                    room / 2
                } else {
                    room - self.bounds(&step, first).top.max(0)
                };
                self.rescale(&mut step, A + B - first, most);
            }
        }
        let mut made = result(self, &step);
        if is_whole {
            made.bottom = 0;
        } else {
            self.has_left_range |= !is_safe(made);
        }
        self.tensors[step.instruction.step] = made;
    }

    /// Prepares a write, which adds its input to a result. Returns the factor for that.
    ///
    /// # Safety
    /// As for [`RescalingState::before_step`]. `sums` must be the result and all its carries, and `coefficient` an element.
    pub(super) unsafe fn before_write(
        &mut self,
        mut step: StepTensors,
        result: usize,
        sums: impl Iterator<Item = Dense>,
        coefficient: Option<*const u8>,
    ) -> AnyFloat {
        let (limits, is_single) = (Limits::of(self.float), self.float.real() == Float::F32);
        let part = |start: *const u8, at: usize| {
            if is_single { (*start.cast::<f32>().add(at)).into() } else { *start.cast::<f64>().add(at) }
        };
        let read = |start| Complex64::new(part(start, 0), if self.float.is_complex() { part(start, 1) } else { 0.0 });
        let mut factor = coefficient.map_or(Complex64::ONE, read);
        if matches!(self.rescaling, Rescaling::Modulus(_)) {
            self.rescale(&mut step, A, 0);
        } else {
            self.measure(&mut step, A);
            if self.bounds(&step, A).operand_shift(self.float) != 0 {
                self.rescale(&mut step, A, limits.safe_top());
            }
            let mut parts = RealsMut::Double(bytemuck::cast_slice_mut(std::slice::from_mut(&mut factor)));
            let (input, coefficient) =
                (self.bounds(&step, A), Bounds::measured(parts.shared().magnitudes(), self.float, 0));
            self.may_cancel |= coefficient.is_signed;
            if !input.is_zero && !coefficient.is_zero {
                let own = input.exponent + i64::from(input.top + coefficient.top - limits.result_top());
                let exponent = self.exponents[result].filter(|old| own <= old + RESULT_HEADROOM).unwrap_or(own);
                self.raise(result, exponent, sums);
                let shift = input.exponent - exponent;
                self.has_dropped |= i64::from(input.bottom.min(0) + coefficient.bottom) + shift < limits.lowest.into();
                // The factor stays above zero, or it would turn an infinity into NaN.
                parts.scale(shift.max((limits.lowest - limits.digits + 1 - coefficient.top).into()));
            }
        }
        if is_single {
            AnyFloat { single: Complex32::new(factor.re as f32, factor.im as f32) }
        } else {
            AnyFloat { double: factor }
        }
    }

    /// Multiplies a result and its carries so that they have this exponent, which must not be below their own.
    ///
    /// # Safety
    /// `sums` must be floats of the run's type.
    pub(super) unsafe fn raise(&mut self, result: usize, exponent: i64, sums: impl Iterator<Item = Dense>) {
        if let Some(old) = self.exponents[result].replace(exponent).filter(|&old| old != exponent) {
            let found = Mutex::new(Magnitudes::NONE);
            let scale = |mut numbers: RealsMut| {
                join(&found, numbers.shared().magnitudes());
                numbers.scale(old - exponent);
            };
            sums.for_each(|sum| sum.pass(self.float, None, &scale));
            let before = Bounds::measured(join(&found, Magnitudes::NONE), self.float, old);
            let bottom = i64::from(before.bottom) + old - exponent;
            self.has_dropped |= !before.is_zero && bottom < Limits::of(self.float).lowest.into();
        }
    }
}

/// Adds what one chunk holds to what all do, and returns that.
fn join(all: &Mutex<Magnitudes>, more: Magnitudes) -> Magnitudes {
    let mut all = all.lock().unwrap_or_else(PoisonError::into_inner);
    *all = all.and(more);
    *all
}
