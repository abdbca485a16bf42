//! Finished sums to a result of another type, with its factors.

use super::{Chunk, Conversion};
use crate::kernel::element_type::{ElementType, Elementwise, Row};
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::semiring::Semiring;
use crate::kernel::stored::Stored;

/// `result = alpha * sums + beta * result`, computed in the element type, and rounded once to the result's.
#[derive(Clone, Copy)]
pub(crate) struct Storing {
    element: ElementType,
    semiring: Semiring,
    conjugates: bool,
    /// From the sums straight to the result.
    direct: Conversion,
    sums_in: Conversion,
    result_in: Conversion,
    result_out: Conversion,
}

impl Storing {
    /// For sums and a result of these types. The sums are conjugated first if it `conjugates`.
    pub fn new(sums: Stored, result: Stored, element: ElementType, semiring: Semiring, conjugates: bool) -> Storing {
        let own = element.stored().expect("only such a type is converted");
        Storing {
            element,
            semiring,
            conjugates,
            direct: Conversion::new(sums, result),
            sums_in: Conversion::new(sums, own),
            result_in: Conversion::new(result, own),
            result_out: Conversion::new(own, result),
        }
    }

    /// Stores the row's source in its target. Only the usual arithmetic has factors other than zero and one.
    ///
    /// # Safety
    /// As for [`Conversion::run`]. The factors must be of the element type.
    pub unsafe fn run(&self, row: Row, scale: Scale) {
        if scale.overwrites() && !self.conjugates {
            return self.direct.run(row);
        }
        let (mut first, mut second) = (Chunk::new(), Chunk::new());
        for chunk in self.direct.chunks(row) {
            let (new, old) = (Row::in_place(first.start(), chunk.len), Row::in_place(second.start(), chunk.len));
            let multiply = |row: Row, factor| {
                self.element.apply(Elementwise::Multiply, Row { source: factor, source_stride: 0, ..row })
            };
            self.sums_in.run(Row { target: new.target, target_stride: 1, ..chunk });
            if self.conjugates {
                self.element.apply(Elementwise::Conjugate, new);
            }
            scale.alpha.into_iter().for_each(|alpha| multiply(new, alpha));
            if scale.beta != Beta::Zero {
                self.result_in.run(Row { source: chunk.target, source_stride: chunk.target_stride, ..old });
                if let Beta::Value(beta) = scale.beta {
                    multiply(old, beta);
                }
                self.element.apply(Elementwise::Add(self.semiring), Row { source: old.target, ..new });
            }
            self.result_out.run(Row { source: new.target, source_stride: 1, ..chunk });
        }
    }
}
