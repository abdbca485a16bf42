//! XLA's threads flush subnormal numbers to zero. einloom's kernels count on IEEE arithmetic, and a pool that is started
//! from such a thread would inherit the mode for the rest of the process.

#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
mod control {
    use std::arch::asm;

    pub type Word = u32;
    /// "Flush to zero" and "denormals are zero".
    pub const FLUSHING: Word = 1 << 15 | 1 << 6;

    pub fn get() -> Word {
        let mut word = 0;
        // SAFETY: it writes one word to the address.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut word, options(nostack)) };
        word
    }

    pub fn set(word: Word) {
        // SAFETY: it reads one word, which differs from a valid one at most by `FLUSHING`.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    use std::arch::asm;

    pub type Word = u64;
    pub const FLUSHING: Word = 1 << 24;

    pub fn get() -> Word {
        let word;
        // SAFETY: any program may read the register.
        unsafe { asm!("mrs {}, fpcr", out(reg) word, options(nostack)) };
        word
    }

    pub fn set(word: Word) {
        // SAFETY: the word differs from a valid one at most by `FLUSHING`.
        unsafe { asm!("msr fpcr, {}", in(reg) word, options(nostack)) };
    }
}

/// XLA does not run on other processors.
#[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub type Word = u32;
    pub const FLUSHING: Word = 0;

    pub fn get() -> Word {
        0
    }

    pub fn set(_: Word) {}
}

/// The calling thread keeps subnormal numbers for as long as this lives.
pub struct Subnormals {
    before: control::Word,
}

impl Subnormals {
    pub fn keep() -> Subnormals {
        let before = control::get();
        control::set(before & !control::FLUSHING);
        Subnormals { before }
    }
}

impl Drop for Subnormals {
    fn drop(&mut self) {
        control::set(self.before);
    }
}
