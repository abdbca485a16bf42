//! The order in which steps run, and the memory that it takes.

use super::steps::Graph;
use crate::Count;

impl Graph {
    fn stored(&self, tensor: usize) -> Count {
        if self.is_intermediate(tensor) { self.elements_of(tensor) } else { Count::default() }
    }

    /// The tensors that steps make: for each write in turn, depth first, what it still needs. Of two inputs, that one
    /// comes first which keeps the memory lower in a tree.
    pub fn order(&self) -> Vec<usize> {
        let stored: Vec<Count> = (0..self.tensors()).map(|tensor| self.stored(tensor)).collect();
        let (mut peaks, mut is_turned) = (vec![Count::default(); stored.len()], vec![false; stored.len()]);
        for tensor in self.steps() {
            let mut children = self.children(tensor);
            let [a, b] = [(); 2].map(|()| children.next().map_or_else(Default::default, |c| (peaks[c], stored[c])));
            let (left_first, right_first) = (a.0.max(a.1 + b.0), b.0.max(b.1 + a.0));
            is_turned[tensor] = right_first < left_first;
            peaks[tensor] = if is_turned[tensor] { right_first } else { left_first }.max(a.1 + b.1 + stored[tensor]);
        }

        let (mut order, mut is_seen) = (Vec::new(), vec![false; stored.len()]);
        // A tensor, and whether its inputs are made.
        let mut stack: Vec<(usize, bool)> = self.writes().iter().rev().map(|write| (write.tensor, false)).collect();
        while let Some((tensor, is_ready)) = stack.pop() {
            if is_ready {
                order.push(tensor);
            } else if self.leaf(tensor).is_none() && !std::mem::replace(&mut is_seen[tensor], true) {
                stack.push((tensor, true));
                let children = self.children(tensor).map(|child| (child, false));
                if is_turned[tensor] { stack.extend(children) } else { stack.extend(children.rev()) }
            }
        }
        order
    }

    /// The most elements that the intermediates of one slice hold at one time, when steps run one by one in that order.
    pub fn peak_elements(&self) -> Count {
        let largest = self.steps().map(|tensor| self.stored(tensor)).fold(Count::default(), Count::max);
        let mut unread: Vec<usize> = (0..self.tensors()).map(|tensor| self.readers(tensor)).collect();
        let (mut held, mut peak) = (0.0, 0.0f64);
        for tensor in self.order() {
            held += self.stored(tensor).to_f64();
            peak = peak.max(held);
            for child in self.children(tensor) {
                unread[child] -= 1;
                held -= if unread[child] == 0 { self.stored(child).to_f64() } else { 0.0 };
            }
        }
        // Past the range of floats, the largest tensor is near enough.
        if peak.is_finite() { Count::from_f64(peak) } else { largest }
    }
}
