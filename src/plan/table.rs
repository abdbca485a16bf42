//! A plan as a table of steps.

use std::fmt;

use super::Plan;
use crate::network::Origin;

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>6}  {:<16} {:>15} {:>15}  equation", "step", "tensors", "multiplications", "elements")?;
        for (index, step) in self.steps().enumerate() {
            let inputs: Vec<String> = step.inputs().iter().map(usize::to_string).collect();
            let tensors = format!("{} -> {}", inputs.join(","), step.result());
            let (cost, elements) = (step.multiplications(), step.elements());
            writeln!(f, "{index:>6}  {tensors:<16} {cost:>15} {elements:>15}  {}", step.equation())?;
        }
        if !self.sliced.is_empty() {
            let (labels, slices) = (self.network.term(&self.sliced), self.slices());
            writeln!(f, "sliced labels         {labels} ({slices} slices; the table shows one)")?;
            for cut in self.cuts().into_iter().filter(|cut| cut.length > 1) {
                let (name, blocks) = (&self.network.names()[cut.label], self.blocks(cut.label));
                writeln!(f, "                      {name} in {blocks} blocks of up to {}", cut.length)?;
            }
        }
        if let Some(Origin { operands, labels, multiplications }) = self.network.origin() {
            let (operands_left, labels_left) = (self.operands(), self.network.sizes().len());
            writeln!(
                f,
                "simplified            from {operands} operands to {operands_left}, and {labels} labels to {labels_left}"
            )?;
            writeln!(f, "                      from {multiplications} multiplications in a quick order")?;
        }
        let total = self.multiplications();
        writeln!(f, "multiplications       {total} (2^{:.2})", total.log2().max(0.0))?;
        writeln!(f, "largest intermediate  {} elements", self.largest_intermediate())?;
        write!(f, "peak memory           {} elements", self.peak_elements())
    }
}
