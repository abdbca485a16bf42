//! Filling and emptying a program's [windows](super::windows) around each part of a run.

use super::machine::{Machine, Output, Part};
use super::slices::Position;
use super::windows::Window;
use crate::array::{Halt, View, ViewMut};
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{ElementType, Row, Semiring};

/// The arrays of a run, as its windows need them.
#[derive(Clone, Copy)]
pub(super) struct RunArrays<'a> {
    pub operands: &'a [*mut u8],
    pub results: &'a [*mut u8],
    pub arena: *mut u8,
    pub element: ElementType,
    pub semiring: Semiring,
    pub beta: Beta,
}

impl Machine {
    /// Where a write's window is in one slice, and what the slice is to it.
    fn slot(&self, window: &Window, slice: u64, arena: *mut u8) -> (*mut u8, Position) {
        let slicing = &self.program.slicing;
        let only = || Position { is_last: true, ..Position::default() };
        let position = slicing.writes.get(window.number).map_or_else(only, |write| slicing.locate(slice, write));
        (arena.wrapping_add(window.start + position.slot * window.slot_bytes), position)
    }

    /// Reads the blocks that a part needs and the windows lack, and aims the writes at their windows.
    ///
    /// # Safety
    /// As for [`Machine::run`]. The arena must be the one of the run's earlier parts, whose slices came in their order.
    #[inline]
    pub(super) unsafe fn fill_windows(&mut self, part: Part, arrays: RunArrays) -> Result<(), Halt> {
        if self.program.windows.is_empty() {
            return Ok(());
        }
        let (program, slice) = (&self.program, if let Part::Slice(slice) = part { Some(slice) } else { None });
        let variant = slice.map_or(0, |slice| program.slicing.enter(slice, |_, _| {}));
        for (window, held) in program.windows.leaves.iter().zip(&mut self.held_blocks) {
            // The setup reads only what no slice changes.
            if slice.is_none() && window.labels.iter().any(Option::is_some) {
                continue;
            }
            let block = window.block(&program.slicing, slice.unwrap_or(0));
            if held.as_ref() != Some(&block) {
                let (array, layout) = (program.leaves[window.number], &window.layouts[variant]);
                let stream = View::at(arrays.operands[array], &program.operands[array], arrays.element);
                // A shorter block has not initialized all that a longer one needs.
                let is_new =
                    held.take().is_none_or(|old| old.iter().zip(&block).any(|(old, new)| old.len() < new.len()));
                stream.read_block(&block, &window.piece, arrays.arena.add(window.start), layout, is_new)?;
                *held = Some(block);
            }
        }
        for (window, slice) in self.program.windows.writes.iter().filter_map(|window| Some((window, slice?))) {
            let (start, position) = self.slot(window, slice, arrays.arena);
            // The first slice overwrites the window, unless it goes through a carry.
            if position.turn == 0 && self.program.slicing.carry(window.number).is_some() {
                arrays.element.clear(arrays.semiring, Row::in_place(start, window.slot_bytes / arrays.element.size));
            }
            let scale = Scale { beta: Beta::Zero, ..self.outputs[window.number].scale };
            self.outputs[window.number] = Output { start, scale };
        }
        Ok(())
    }

    /// Stores the blocks of the results that a slice has finished.
    ///
    /// # Safety
    /// The slice must have run, after [`Machine::fill_windows`] with the same arrays. Beta must be of their type.
    pub(super) unsafe fn empty_windows(&self, slice: u64, arrays: RunArrays) -> Result<(), Halt> {
        let (program, scale) = (&self.program, Scale { alpha: None, beta: arrays.beta });
        for window in &program.windows.writes {
            let (start, Position { is_last: true, .. }) = self.slot(window, slice, arrays.arena) else { continue };
            let layout = &window.layouts[program.slicing.enter(slice, |_, _| {})];
            let (result, sums) = (program.writes[window.number], ViewMut::at(start, layout, arrays.element));
            let mut result = ViewMut::at(arrays.results[result], &program.results[result], arrays.element);
            result.store_block(&window.block(&program.slicing, slice), &window.piece, sums, scale, arrays.semiring)?;
        }
        Ok(())
    }
}
