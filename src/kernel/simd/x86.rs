//! What the x86 registers have in common.

/// The methods of `Simd` that are one intrinsic each.
macro_rules! intrinsics {
    ($zero:ident, $splat:ident, $load:ident, $store:ident, $add:ident, $mul:ident, $fma:ident, $swap:expr) => {
        #[inline(always)]
        unsafe fn zero() -> Self {
            $zero()
        }
        #[inline(always)]
        unsafe fn splat(value: Self::Real) -> Self {
            $splat(value)
        }
        #[inline(always)]
        unsafe fn load(from: *const u8) -> Self {
            $load(from.cast())
        }
        #[inline(always)]
        unsafe fn store(self, to: *mut u8) {
            $store(to.cast(), self)
        }
        #[inline(always)]
        unsafe fn add(self, other: Self) -> Self {
            $add(self, other)
        }
        #[inline(always)]
        unsafe fn mul(self, other: Self) -> Self {
            $mul(self, other)
        }
        #[inline(always)]
        unsafe fn mul_add(self, factor: Self, sum: Self) -> Self {
            $fma(self, factor, sum)
        }
        #[inline(always)]
        unsafe fn swap_pairs(self) -> Self {
            $swap(self)
        }
    };
}
pub(super) use intrinsics;
