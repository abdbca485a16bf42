//! A plan in stages, whose results a framework's automatic differentiation keeps for the way back.

use rustc_hash::FxHashMap;

use super::Plan;
use crate::Result;

/// The multiplications that take as long as keeping one element: it and its gradient go to new memory, in a layout that
/// the compiler has not chosen. Making it again needs memory too, so this is little.
const KEEPING_ELEMENT: f64 = 16.0;
/// The multiplications that take as long as a framework needs for one more call, forwards and backwards.
const STARTING_STAGE: f64 = 4e6;

/// One of [`Plan::stages`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// Its steps, on a network of their own.
    pub plan: Plan,
    /// The array that each of its operands is. The whole plan's operands are numbered from 0, and each stage's result
    /// takes the next number.
    pub inputs: Vec<usize>,
}

impl Plan {
    /// Cuts the plan after each intermediate that takes less time to keep than to make again. Those hold at most
    /// `kept_elements` together. The last stage gives the plan's result, and a plan with slices is one stage.
    ///
    /// [`Options::backward`](crate::Options::backward) makes all intermediates again but not the result. So a caller that
    /// learns the cotangent only after the value spares that work by differentiating stage by stage.
    ///
    /// ```
    /// let plan = einloom::Network::parse("ij,jk,kl->il", &[[900, 900]; 3])?.plan()?;
    /// assert_eq!(plan.stages(1 << 20)?.len(), 2);
    /// assert_eq!(plan.stages(1 << 10)?.len(), 1);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn stages(&self, kept_elements: u64) -> Result<Vec<Stage>> {
        let mut readers = vec![None; self.root() + 1];
        for tensor in self.operands()..=self.root() {
            self.children(tensor).for_each(|child| readers[child] = Some(tensor));
        }
        let mut room = if self.sliced().is_empty() { kept_elements as f64 } else { 0.0 };
        // For each tensor, the multiplications that make it again from operands and kept tensors.
        let mut remaking = vec![0.0; self.root() + 1];
        let (mut stages, mut kept_axes, mut arrays) = (Vec::new(), FxHashMap::default(), FxHashMap::default());
        for step in self.all_steps().filter(|step| step.tensor() != self.root()) {
            let tensor = step.tensor();
            let elements = self.elements_of(tensor).to_f64();
            let below: f64 = self.children(tensor).map(|child| remaking[child]).sum();
            remaking[tensor] = below + step.multiplications().to_f64();
            if elements <= room && remaking[tensor] > STARTING_STAGE + KEEPING_ELEMENT * elements {
                let axes = self.kept_axes(tensor, readers[tensor]);
                stages.push(self.stage(tensor, &axes, &kept_axes, &arrays)?);
                kept_axes.insert(tensor, axes);
                arrays.insert(tensor, self.operands() + stages.len() - 1);
                (remaking[tensor], room) = (0.0, room - elements);
            }
        }
        stages.push(match stages.is_empty() {
            true => Stage { plan: self.clone(), inputs: (0..self.operands()).collect() },
            false => self.stage(self.root(), self.network.output(), &kept_axes, &arrays)?,
        });
        Ok(stages)
    }

    /// The stage that makes `top` with these axes, from operands and from the tensors that are kept in `arrays`.
    fn stage(
        &self,
        top: usize,
        axes: &[usize],
        kept_axes: &FxHashMap<usize, Vec<usize>>,
        arrays: &FxHashMap<usize, usize>,
    ) -> Result<Stage> {
        let (plan, tensors) = self.part(top, axes, kept_axes)?;
        Ok(Stage { plan, inputs: tensors.into_iter().map(|tensor| *arrays.get(&tensor).unwrap_or(&tensor)).collect() })
    }
}
