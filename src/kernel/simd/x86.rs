//! What the x86 registers have in common.

/// The methods of `Simd` that are one intrinsic each.
macro_rules! intrinsics {
    ($zero:ident, $splat:ident, $load:ident, $store:ident, $add:ident, $mul:ident, $fma:ident, $swap:expr) => {
        #[inline(always)]
        unsafe fn zero() -> Self {
            $zero()
        }
        super::register::plain_intrinsics!($splat, $load, $store, $add, $mul);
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
