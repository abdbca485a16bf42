//! All combinations of some labels' values, numbered with the first label changing fastest, and cut into *stretches*
//! that lie alike in a step's two factors.

/// The most values in a stretch. Their offsets and terms stay in the first-level cache.
pub(super) const LONGEST: usize = 512;

/// An offset in each factor, counted in its stored numbers.
pub(super) type Offsets = [isize; 2];

#[inline(always)]
pub(super) fn moved(offsets: Offsets, steps: usize, strides: Offsets) -> Offsets {
    [0, 1].map(|side| offsets[side] + steps as isize * strides[side])
}

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub label: usize,
    pub len: usize,
    pub strides: Offsets,
}

/// A stretch has its first `whole` axes whole, and a `piece` of the next one.
pub(super) struct Space {
    pub axes: Vec<Axis>,
    pub values: usize,
    whole: usize,
    piece: usize,
    /// The values in a stretch, unless its piece is the last of its axis.
    pub stretch_len: usize,
    pub stretches: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Stretch {
    /// The number of its first value, and where that lies.
    pub first: usize,
    pub start: Offsets,
    pub len: usize,
}

/// Where a stretch's values lie, from its start.
pub(super) struct Pattern {
    pub offsets: [[isize; LONGEST]; 2],
    /// The step from each value to the next, if that is always the same.
    pub steps: [Option<isize>; 2],
}

impl Pattern {
    pub fn new() -> Pattern {
        Pattern { offsets: [[0; LONGEST]; 2], steps: [None; 2] }
    }
}

impl Space {
    pub fn new(axes: Vec<Axis>) -> Space {
        let (values, mut whole, mut inner) = (axes.iter().map(|axis| axis.len).product(), 0, 1);
        while let Some(axis) = axes.get(whole).filter(|axis| axis.len <= LONGEST / inner) {
            (whole, inner) = (whole + 1, inner * axis.len);
        }
        let len = axes.get(whole).map_or(1, |axis| axis.len);
        let piece = len.div_ceil(len.div_ceil(LONGEST / inner));
        let stretches = values / inner / len * len.div_ceil(piece);
        Space { axes, values, whole, piece, stretch_len: inner * piece, stretches }
    }

    /// Where the value with this number lies.
    pub fn offsets(&self, number: usize) -> Offsets {
        let (mut offsets, mut rest) = ([0; 2], number);
        for axis in &self.axes {
            (offsets, rest) = (moved(offsets, rest % axis.len, axis.strides), rest / axis.len);
        }
        offsets
    }

    #[inline(always)]
    pub fn stretch(&self, number: usize) -> Stretch {
        let Some(cut) = self.axes.get(self.whole) else { return Stretch { first: 0, start: [0; 2], len: self.values } };
        let (pieces, inner) = (cut.len.div_ceil(self.piece), self.stretch_len / self.piece);
        let (mut rest, from) = (number / pieces, number % pieces * self.piece);
        let (first, mut start) = ((rest * cut.len + from) * inner, moved([0; 2], from, cut.strides));
        for axis in &self.axes[self.whole + 1..] {
            (start, rest) = (moved(start, rest % axis.len, axis.strides), rest / axis.len);
        }
        Stretch { first, start, len: self.piece.min(cut.len - from) * inner }
    }

    pub fn draw(&self, pattern: &mut Pattern) {
        for (side, offsets) in pattern.offsets.iter_mut().enumerate() {
            let (mut done, mut step) = (1, Some(self.axes.first().map_or(0, |axis| axis.strides[side])));
            for (at, axis) in self.axes.iter().enumerate().take(self.whole + 1) {
                let (len, stride) = (if at < self.whole { axis.len } else { self.piece }, axis.strides[side]);
                step = step.filter(|step| len == 1 || step.checked_mul(done as isize) == Some(stride));
                for position in done..done * len {
                    offsets[position] = offsets[position - done] + stride;
                }
                done *= len;
            }
            pattern.steps[side] = step;
        }
    }
}

#[test]
fn the_stretches_cover_every_value_once() {
    for lens in [&[][..], &[7], &[513], &[3, 200, 2], &[2, 5, 70, 3], &[600, 2], &[512, 3]] {
        let axis = |(label, &len)| Axis { label, len, strides: [1 + 1000 * label as isize, -(label as isize)] };
        let (space, mut pattern) = (Space::new(lens.iter().enumerate().map(axis).collect()), Pattern::new());
        space.draw(&mut pattern);
        let mut found = Vec::new();
        for Stretch { first, start, len } in (0..space.stretches).map(|number| space.stretch(number)) {
            assert_eq!(first, found.len());
            found.extend((0..len).map(|at| [0, 1].map(|side| start[side] + pattern.offsets[side][at])));
        }
        assert_eq!(found, (0..space.values).map(|number| space.offsets(number)).collect::<Vec<_>>());
    }
}
