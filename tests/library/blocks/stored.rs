//! Random block-sparse tensors, and their dense forms by code that the library does not share.

use einloom::{BlockTensor, Network};
use ndarray::{ArrayD, Dimension, Slice};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::reference::{Number, Rng, strided};

#[derive(Clone, Debug)]
pub struct Stored<T> {
    pub sections: Vec<Vec<usize>>,
    pub blocks: Vec<(Vec<usize>, ArrayD<T>)>,
}

impl<T: Number> Stored<T> {
    /// Blocks of any strides, in any order, at the places that `has` picks.
    pub fn draw(sections: Vec<Vec<usize>>, rng: &mut Rng, mut has: impl FnMut(&[usize], &mut Rng) -> bool) -> Self {
        let counts: Vec<usize> = sections.iter().map(Vec::len).collect();
        let places = ndarray::indices(counts).into_iter().map(|place| place.slice().to_vec());
        let mut places: Vec<Vec<usize>> = places.filter(|place| has(place, rng)).collect();
        if rng.random() {
            places.shuffle(rng);
        }
        Stored::at(sections, places, rng)
    }

    pub fn at(sections: Vec<Vec<usize>>, places: Vec<Vec<usize>>, rng: &mut Rng) -> Self {
        let block = |place: Vec<usize>| {
            let shape: Vec<usize> = place.iter().zip(&sections).map(|(&section, lengths)| lengths[section]).collect();
            (place, strided(&shape, false, rng))
        };
        Stored { blocks: places.into_iter().map(block).collect(), sections }
    }

    pub fn tensor(&self) -> BlockTensor<'_, T> {
        BlockTensor::new(&self.sections, self.blocks.iter().map(|(place, block)| (place, block.view()))).unwrap()
    }

    pub fn tensor_mut(&mut self) -> BlockTensor<'_, T> {
        BlockTensor::new_mut(&self.sections, self.blocks.iter_mut().map(|(place, block)| (place, block.view_mut())))
            .unwrap()
    }

    pub fn dense(&self) -> ArrayD<T> {
        let mut dense = ArrayD::zeros(self.sections.iter().map(|lengths| lengths.iter().sum()).collect::<Vec<usize>>());
        for (place, block) in &self.blocks {
            let start = |axis: usize| self.sections[axis][..place[axis]].iter().sum::<usize>();
            let section = |axis: usize| Slice::from(start(axis)..start(axis) + block.shape()[axis]);
            dense.slice_each_axis_mut(|axis| section(axis.axis.index())).assign(block);
        }
        dense
    }
}

/// For each label, up to `most` sections, of which some may be empty.
pub fn sections(network: &Network, most: usize, rng: &mut Rng) -> Vec<Vec<usize>> {
    let cut = |&size: &usize| {
        if size <= most && rng.random_bool(0.3) {
            return vec![1; size];
        }
        let mut bounds: Vec<usize> = (0..rng.random_range(0..most)).map(|_| rng.random_range(0..=size)).collect();
        bounds.extend([0, size]);
        bounds.sort();
        bounds.windows(2).map(|pair| pair[1] - pair[0]).collect()
    };
    network.sizes().iter().map(cut).collect()
}

pub fn of_labels(sections: &[Vec<usize>], labels: &[usize]) -> Vec<Vec<usize>> {
    labels.iter().map(|&label| sections[label].clone()).collect()
}

/// Now and then one has no blocks at all.
pub fn operands<T: Number>(network: &Network, sections: &[Vec<usize>], rng: &mut Rng) -> Vec<Stored<T>> {
    let operand = |labels: &Vec<usize>| {
        let fill = if rng.random_bool(0.02) { 0.0 } else { *[0.3, 0.7, 0.9, 1.0].choose(rng).unwrap() };
        Stored::draw(of_labels(sections, labels), rng, |_, rng| rng.random_bool(fill))
    };
    network.inputs().iter().map(operand).collect()
}
