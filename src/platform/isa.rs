//! Which SIMD instructions the kernels use.

use std::fmt;

use super::made_up;

/// A family of SIMD kernels. The best one that the processor has is chosen at run time, unless
/// [`Settings::instruction_set`](crate::Settings::instruction_set) pins another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum InstructionSet {
    /// AVX-512 F, DQ and VL, on x86-64.
    Avx512,
    /// AVX2 and FMA, on x86-64.
    Avx2,
    /// Plain Rust on arrays of 16 bytes, which the compiler vectorizes with what every processor of the target has.
    Portable,
    /// NEON, on AArch64.
    Neon,
}

impl InstructionSet {
    /// Those that this processor has, the best first.
    pub fn available() -> impl Iterator<Item = InstructionSet> {
        let all = [InstructionSet::Avx512, InstructionSet::Avx2, InstructionSet::Neon, InstructionSet::Portable];
        let made_up = made_up::machine().and_then(|machine| all.iter().position(|set| set.name() == machine.best_set));
        all.into_iter().skip(made_up.unwrap_or(0)).filter(|set| set.is_available())
    }

    /// The best one that this processor has.
    pub fn best() -> InstructionSet {
        InstructionSet::available().next().unwrap_or(InstructionSet::Portable)
    }

    fn name(self) -> &'static str {
        match self {
            InstructionSet::Avx512 => "avx512",
            InstructionSet::Avx2 => "avx2",
            InstructionSet::Portable => "portable",
            InstructionSet::Neon => "neon",
        }
    }

    pub(crate) fn is_available(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => {
                is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512dq")
                    && is_x86_feature_detected!("avx512vl")
                    && is_x86_feature_detected!("bmi2")
                    && InstructionSet::Avx2.is_available()
            }
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            InstructionSet::Neon => {
                cfg!(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))
            }
            other => other == InstructionSet::Portable,
        }
    }
}

/// The processor's model, or where it does not say, its architecture.
pub(crate) fn processor() -> String {
    #[cfg(target_arch = "x86_64")]
    {
        #[allow(unused_unsafe, reason = "older compilers need it")]
        // SAFETY: every x86-64 processor has these leaves.
        let leaf = |leaf| unsafe { std::arch::x86_64::__cpuid(leaf) };
        let words = (0x8000_0002..=0x8000_0004).map(leaf).flat_map(|leaf| [leaf.eax, leaf.ebx, leaf.ecx, leaf.edx]);
        let name: String = words.flat_map(u32::to_le_bytes).filter(|&byte| byte != 0).map(char::from).collect();
        // Virtual machines give many models one name, so the signature is added.
        format!("{} ({:x})", name.trim(), leaf(1).eax)
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::env::consts::ARCH.to_string()
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
