//! The block products of one step, found row by row as in Gustavson's product of sparse matrices (1978).

use rustc_hash::FxHashMap;

use super::tensor::MOST_COUNTED;
use crate::array::Halt;
use crate::cancel::unless_interrupted;
use crate::platform::PIECE;
use crate::platform::memory::is_too_large;
use crate::route::products::{Output, Product};
use crate::{Error, Result};

/// Codes index a table if there can be at most so many for each block, plus so many. Otherwise they are hashed.
const CODES_PER_BLOCK: u64 = 8;
const FREE_CODES: u64 = 4096;
/// The most that planning holds for a product, which may have a block of its own: a fixed part, and one for each axis.
const PRODUCT_BYTES: u64 = 64;
const AXIS_BYTES: u64 = 20;

/// The blocks of a tensor.
#[derive(Clone, Default)]
pub(super) struct Listing {
    /// Without repeats.
    pub labels: Vec<usize>,
    /// For each label, every block's section.
    pub sections: Vec<Vec<u32>>,
    /// The blocks that can matter, ascending.
    pub members: Vec<u32>,
    pub count: usize,
}

impl Listing {
    /// The number one, by which a step on one tensor multiplies.
    pub fn one() -> Listing {
        Listing { members: vec![0], count: 1, ..Listing::default() }
    }

    pub fn has(&self, label: usize) -> bool {
        self.labels.contains(&label)
    }

    pub fn along(&self, label: usize) -> Option<&[u32]> {
        Some(&self.sections[self.labels.iter().position(|&own| own == label)?])
    }

    /// Each block's elements along some of its labels.
    fn elements(&self, is_counted: impl Fn(usize) -> bool, lengths: &[Vec<usize>]) -> Vec<f64> {
        let mut elements = vec![1.0; self.count];
        for (&label, column) in self.labels.iter().zip(&self.sections).filter(|(label, _)| is_counted(**label)) {
            elements.iter_mut().zip(column).for_each(|(own, &section)| *own *= lengths[label][section as usize] as f64);
        }
        elements
    }
}

/// A number for each block of some tensors, which is the same just where their sections along some labels are.
struct Codes {
    /// Tensor after tensor.
    codes: Vec<u64>,
    /// All are below this.
    bound: u64,
}

impl Codes {
    fn new(tensors: &[&Listing], labels: impl Iterator<Item = usize>, lengths: &[Vec<usize>]) -> Codes {
        let mut own = Codes { codes: vec![0; tensors.iter().map(|tensor| tensor.count).sum()], bound: 1 };
        for label in labels.filter(|&label| lengths[label].len() > 1) {
            let sections = lengths[label].len() as u64;
            if own.bound.checked_mul(sections).is_none() {
                own.renumber();
            }
            let mut rest = &mut own.codes[..];
            for tensor in tensors {
                let (codes, column);
                ((codes, rest), column) = (rest.split_at_mut(tensor.count), tensor.along(label).unwrap_or(&[]));
                codes.iter_mut().zip(column).for_each(|(code, &section)| *code = *code * sections + u64::from(section));
            }
            own.bound *= sections;
        }
        if own.bound > CODES_PER_BLOCK * own.codes.len() as u64 + FREE_CODES {
            own.renumber();
        }
        own
    }

    /// Numbers the codes that occur from 0 on.
    fn renumber(&mut self) {
        let mut numbers = FxHashMap::with_capacity_and_hasher(self.codes.len(), Default::default());
        for code in &mut self.codes {
            let next = numbers.len() as u64;
            *code = *numbers.entry(*code).or_insert(next);
        }
        self.bound = numbers.len().max(1) as u64;
    }
}

/// Blocks sorted by their codes.
struct Buckets {
    blocks: Vec<u32>,
    /// Where those of each code start, and the end.
    starts: Vec<u32>,
}

impl Buckets {
    fn new(members: &[u32], codes: &[u64], bound: u64) -> Buckets {
        let mut starts = vec![0u32; bound as usize + 1];
        members.iter().for_each(|&block| starts[codes[block as usize] as usize] += 1);
        let mut end = 0;
        for start in &mut starts {
            end += *start;
            *start = end;
        }
        let mut blocks = vec![0; members.len()];
        for &block in members.iter().rev() {
            let start = &mut starts[codes[block as usize] as usize];
            *start -= 1;
            blocks[*start as usize] = block;
        }
        Buckets { blocks, starts }
    }

    #[inline(always)]
    fn of(&self, code: u64) -> &[u32] {
        &self.blocks[self.starts[code as usize] as usize..self.starts[code as usize + 1] as usize]
    }
}

fn shared_codes(a: &Listing, b: &Listing, lengths: &[Vec<usize>]) -> Codes {
    Codes::new(&[a, b], a.labels.iter().copied().filter(|&label| b.has(label)), lengths)
}

/// What a step on two tensors would need.
#[derive(Clone, Copy, Default)]
pub(super) struct Needs {
    pub products: f64,
    pub multiplications: f64,
}

/// Counts without listing any product. `lengths` has those of each label's sections.
pub(super) fn count(a: &Listing, b: &Listing, lengths: &[Vec<usize>]) -> Needs {
    let Codes { codes, bound } = shared_codes(a, b, lengths);
    let (in_a, in_b) = (a.elements(|_| true, lengths), b.elements(|label| !a.has(label), lengths));
    let mut partners = vec![Needs::default(); bound as usize];
    for &block in &b.members {
        let own = &mut partners[codes[a.count + block as usize] as usize];
        (own.products, own.multiplications) = (own.products + 1.0, own.multiplications + in_b[block as usize]);
    }
    a.members.iter().fold(Needs::default(), |sum, &block| {
        let own = partners[codes[block as usize] as usize];
        let multiplications = sum.multiplications + in_a[block as usize] * own.multiplications;
        Needs { products: sum.products + own.products, multiplications }
    })
}

pub(super) struct Joined {
    /// The result's blocks. Each is the output with its number.
    pub listing: Listing,
    pub outputs: Vec<Output>,
    pub products: Vec<Product>,
}

/// Lists the products of a step whose result has these labels.
pub(super) fn join(a: &Listing, b: &Listing, labels: &[usize], lengths: &[Vec<usize>]) -> Result<Joined> {
    let shared = shared_codes(a, b, lengths);
    let (of_a, of_b) = shared.codes.split_at(a.count);
    let partners = Buckets::new(&b.members, of_b, shared.bound);
    let rows = Codes::new(&[a], labels.iter().copied().filter(|&label| a.has(label)), lengths);
    let columns = Codes::new(&[b], labels.iter().copied().filter(|&label| !a.has(label)), lengths);
    let groups = Buckets::new(&a.members, &rows.codes, rows.bound);

    let total: u64 = a.members.iter().map(|&block| partners.of(of_a[block as usize]).len() as u64).sum();
    let most_outputs = total.min(rows.bound.saturating_mul(columns.bound));
    let bytes = (total as f64 * size_of::<Product>() as f64)
        + most_outputs as f64 * (PRODUCT_BYTES + AXIS_BYTES * labels.len() as u64) as f64;
    if total > MOST_COUNTED as u64 {
        return Err(Error::TooMany { what: "block products in one step", limit: MOST_COUNTED });
    } else if is_too_large(bytes as u64) || bytes > isize::MAX as f64 {
        return Err(Halt::OutOfMemory(bytes).into());
    }
    let mut products = vec![Product::default(); total as usize];
    let mut outputs: Vec<Output> = Vec::with_capacity(most_outputs as usize);
    // For each column, one more than the number of the last output in it.
    let mut latest = vec![0u32; columns.bound as usize];
    let (mut end, mut checked_at) = (0, 0);
    for group in groups.blocks.chunk_by(|&one, &next| rows.codes[one as usize] == rows.codes[next as usize]) {
        let first = outputs.len();
        // First each output's range counts its products.
        for &in_a in group {
            for &in_b in partners.of(of_a[in_a as usize]) {
                let latest = &mut latest[columns.codes[in_b as usize] as usize];
                if *latest as usize <= first {
                    outputs.push(Output { block: outputs.len() as u32, group: first as u32, products: 0..0 });
                    *latest = outputs.len() as u32;
                }
                outputs[*latest as usize - 1].products.end += 1;
            }
        }
        for output in &mut outputs[first..] {
            (output.products, end) = (end..end, end + output.products.end);
        }
        for &in_a in group {
            for &in_b in partners.of(of_a[in_a as usize]) {
                let own = &mut outputs[latest[columns.codes[in_b as usize] as usize] as usize - 1].products;
                products[own.end as usize] = Product { a: in_a, b: in_b };
                own.end += 1;
            }
        }
        if end - checked_at > PIECE as u32 {
            unless_interrupted()?;
            checked_at = end;
        }
    }
    let firsts: Vec<Product> = outputs.iter().map(|output| products[output.products.start as usize]).collect();
    let column = |&label: &usize| match (a.along(label), b.along(label)) {
        (Some(column), _) => firsts.iter().map(|product| column[product.a as usize]).collect(),
        (None, Some(column)) => firsts.iter().map(|product| column[product.b as usize]).collect(),
        (None, None) => unreachable!("a step's labels are those of its tensors"),
    };
    let (sections, count) = (labels.iter().map(column).collect(), outputs.len());
    let listing = Listing { labels: labels.to_vec(), sections, members: (0..count as u32).collect(), count };
    Ok(Joined { listing, outputs, products })
}
