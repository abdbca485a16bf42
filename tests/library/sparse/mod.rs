//! Sparse operands, and random ones that the tests share.

mod agreement;
mod large;
mod plans;
mod refusals;
#[cfg(feature = "sprs")]
mod sprs;

use std::collections::BTreeMap;

use einloom::{Element, SparseArray, SparseLike, SparseOrDense, SparseView};
use ndarray::{Array1, ArrayD};
use rand::RngExt;

use crate::reference::Rng;

/// A sparse array's lists, in one of the formats.
#[derive(Clone, Debug)]
pub struct Stored<T> {
    shape: Vec<usize>,
    compressed: Option<usize>,
    /// Each axis's indices or pointers, and the same in 32 bits if those are to be read.
    wide: Vec<Vec<i64>>,
    narrow: Option<Vec<Vec<u32>>>,
    values: Array1<T>,
}

impl<T: Element> Stored<T> {
    pub fn new(shape: &[usize], mut entries: Vec<(Vec<usize>, T)>, compressed: Option<usize>, is_narrow: bool) -> Self {
        compressed.inspect(|&axis| entries.sort_by_key(|(place, _)| place[axis]));
        let list = |axis: usize| -> Vec<i64> {
            let start = |index: usize| entries.partition_point(|(place, _)| place[axis] < index) as i64;
            match compressed == Some(axis) {
                true => (0..=shape[axis]).map(start).collect(),
                false => entries.iter().map(|(place, _)| place[axis] as i64).collect(),
            }
        };
        let wide: Vec<Vec<i64>> = (0..shape.len()).map(list).collect();
        let narrowed = |list: &Vec<i64>| list.iter().map(|&index| index.try_into().ok()).collect();
        let narrow = wide.iter().map(narrowed).collect::<Option<_>>().filter(|_| is_narrow);
        Stored {
            shape: shape.to_vec(),
            compressed,
            wide,
            narrow,
            values: entries.iter().map(|entry| entry.1).collect(),
        }
    }

    pub fn in_any_format(shape: &[usize], entries: Vec<(Vec<usize>, T)>, rng: &mut Rng) -> Self {
        let compressed =
            Some(rng.random_range(0..3)).filter(|&axis| shape.len() == 2 && axis < 2 && shape[axis] < 1 << 20);
        Stored::new(shape, entries, compressed, rng.random())
    }

    pub fn view(&self) -> SparseView<'_, T> {
        match &self.narrow {
            Some(lists) => self.view_of(lists),
            None => self.view_of(&self.wide),
        }
    }

    fn view_of<'a>(&'a self, lists: &'a [Vec<impl einloom::SparseIndex>]) -> SparseView<'a, T> {
        match self.compressed {
            Some(0) => SparseView::csr([self.shape[0], self.shape[1]], &lists[0], &lists[1], &self.values),
            Some(_) => SparseView::csc([self.shape[0], self.shape[1]], &lists[1], &lists[0], &self.values),
            None => SparseView::coo(&self.shape, &lists.iter().map(Vec::as_slice).collect::<Vec<_>>(), &self.values),
        }
    }

    /// The place of each value.
    pub fn places(&self) -> Vec<Vec<usize>> {
        let index = |entry: usize, axis: usize| match self.compressed == Some(axis) {
            true => self.wide[axis].partition_point(|&start| start <= entry as i64) - 1,
            false => self.wide[axis][entry] as usize,
        };
        (0..self.values.len()).map(|entry| (0..self.shape.len()).map(|axis| index(entry, axis)).collect()).collect()
    }
}

pub enum Operand<T> {
    Sparse(Stored<T>),
    Dense(ArrayD<T>),
}

pub fn with_views<T: Element, R>(operands: &[Operand<T>], call: impl FnOnce(&[&dyn SparseLike<T>]) -> R) -> R {
    let boxed: Vec<Box<dyn SparseLike<T> + '_>> = operands
        .iter()
        .map(|operand| match operand {
            Operand::Sparse(stored) => Box::new(stored.view()) as Box<dyn SparseLike<T> + '_>,
            Operand::Dense(array) => Box::new(array),
        })
        .collect();
    call(&boxed.iter().map(|operand| &**operand).collect::<Vec<_>>())
}

/// The entries of a result, no two of which may be at one place.
pub fn entries_of<T: Element>(array: &SparseArray<T>) -> BTreeMap<Vec<usize>, T> {
    let mut lists: Vec<Vec<usize>> = array.indices.iter().map(|list| list.to_vec()).collect();
    if let Some(pointers) = array.pointers.as_ref().map(|list| list.to_vec()) {
        assert_eq!((pointers.len(), pointers[0]), (array.shape[0] + 1, 0));
        lists.insert(
            0,
            (0..array.shape[0]).flat_map(|row| (pointers[row]..pointers[row + 1]).map(move |_| row)).collect(),
        );
    }
    assert!(lists.len() == array.shape.len() && lists.iter().all(|list| list.len() == array.values.len()));
    let entry = |(at, &value): (usize, &T)| (lists.iter().map(|list| list[at]).collect(), value);
    let entries: BTreeMap<Vec<usize>, T> = array.values.iter().enumerate().map(entry).collect();
    assert_eq!(entries.len(), array.values.len(), "two entries are at one place");
    entries
}

pub fn sparse<T>(result: SparseOrDense<T>) -> SparseArray<T> {
    match result {
        SparseOrDense::Sparse(array) => array,
        SparseOrDense::Dense(_) => panic!("the result is dense"),
    }
}

/// A square matrix with about so many entries in each row. With a `skew` above 1, the first rows and columns are hubs.
pub fn graph(side: usize, degree: usize, skew: i32, rng: &mut Rng) -> Vec<(Vec<usize>, f64)> {
    let mut entry = || {
        let place = [(); 2].map(|()| (side as f64 * rng.random::<f64>().powi(skew)) as usize).to_vec();
        (place, f64::from(rng.random_range(1..4)))
    };
    (0..side * degree).map(|_| entry()).collect()
}
