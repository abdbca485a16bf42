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

/// `Simd::joined` for a class of registers. Assembly needs its feature on the very function that holds it.
macro_rules! joined {
    ($register:ty, $class:ident, $feature:literal) => {
        #[inline(always)]
        unsafe fn joined(self) -> Self {
            #[inline]
            #[target_feature(enable = $feature)]
            unsafe fn hide(mut value: $register) -> $register {
                std::arch::asm!("/* {0} */", inout($class) value, options(pure, nomem, nostack, preserves_flags));
                value
            }
            hide(self)
        }
    };
}
pub(super) use joined;
