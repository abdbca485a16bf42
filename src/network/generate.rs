//! Standard networks, for studies and benchmarks.
//!
//! Each is a graph with an operand for a node and a bond for an edge. Bonds are named `0`, `1` and so on.
//!
//! ```
//! let lattice = einloom::generate::lattice(&[4, 4], 2)?;
//! assert_eq!((lattice.inputs().len(), lattice.sizes().len()), (16, 24));
//! # Ok::<(), einloom::Error>(())
//! ```

use std::collections::BTreeSet;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::Network;
use crate::Result;
use crate::error::require;

/// A network with a label for each edge. An edge with one end is an output label.
fn graph(nodes: usize, edges: impl IntoIterator<Item = (Vec<usize>, usize)>) -> Network {
    let (mut ends_of, mut edge_sizes) = (vec![Vec::new(); nodes], Vec::new());
    let mut open = Vec::new();
    for (edge, (ends, size)) in edges.into_iter().enumerate() {
        ends.iter().for_each(|&node| ends_of[node].push(edge));
        edge_sizes.push(size);
        if ends.len() == 1 {
            open.push(edge);
        }
    }
    let (mut label_of, mut sizes) = (vec![usize::MAX; edge_sizes.len()], Vec::new());
    for edge in ends_of.iter_mut().flatten() {
        if label_of[*edge] == usize::MAX {
            label_of[*edge] = sizes.len();
            sizes.push(edge_sizes[*edge]);
        }
        *edge = label_of[*edge];
    }
    let names = (0..sizes.len()).map(|label| label.to_string()).collect();
    Network::new(ends_of, open.iter().map(|&edge| label_of[edge]).collect(), sizes, names)
}

/// A lattice with open boundaries and no output labels: `&[6, 6]` is square and `&[4, 4, 4]` cubic.
/// Operands are in row-major order.
pub fn lattice(sides: &[usize], bond_size: usize) -> Result<Network> {
    let nodes = sides.iter().fold(1usize, |nodes, &side| nodes.saturating_mul(side));
    Network::check_size(nodes, nodes.saturating_mul(2 * sides.len()))?;
    let mut edges = Vec::new();
    for node in 0..nodes {
        let mut stride = 1;
        for &side in sides.iter().rev() {
            if node / stride % side + 1 < side {
                edges.push((vec![node, node + stride], bond_size));
            }
            stride *= side;
        }
    }
    Ok(graph(nodes, edges))
}

/// An Erdős–Rényi graph: each pair of nodes shares a bond with the given probability.
pub fn erdos_renyi(nodes: usize, probability: f64, bond_size: usize, seed: u64) -> Result<Network> {
    require((0.0..=1.0).contains(&probability), "probability", "it must be from 0 to 1")?;
    Network::check_size(nodes, (probability * (nodes as f64).powi(2)) as usize)?;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    // The gaps between chosen pairs are geometric, so the time is linear in the edges (Batagelj and Brandes, 2005).
    let (mut edges, mut node, mut other) = (Vec::new(), 1, 0usize);
    while node < nodes && probability > 0.0 {
        other = other.saturating_add(((-rng.random::<f64>()).ln_1p() / (-probability).ln_1p()) as usize);
        while other >= node && node < nodes {
            (other, node) = (other - node, node + 1);
        }
        if node < nodes {
            edges.push((vec![other, node], bond_size));
            other += 1;
        }
    }
    Ok(graph(nodes, edges))
}

/// A random graph in which every node has `degree` bonds, to as many different nodes.
pub fn regular(nodes: usize, degree: usize, bond_size: usize, seed: u64) -> Result<Network> {
    Network::check_size(nodes, nodes.saturating_mul(degree))?;
    require(degree < nodes, "degree", "it must be less than the number of nodes")?;
    require((nodes * degree).is_multiple_of(2), "degree", "nodes times degree must be even")?;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let ordered = |a: usize, b: usize| (a.min(b), a.max(b));
    // Start from a ring, which is regular, and mix it by swapping the ends of two edges at a time.
    let mut names: Vec<usize> = (0..nodes).collect();
    names.shuffle(&mut rng);
    let near = (0..nodes).flat_map(|node| (1..=degree / 2).map(move |gap| (node, (node + gap) % nodes)));
    let across = (0..degree % 2 * nodes / 2).map(|node| (node, node + nodes / 2));
    let mut edges: Vec<_> = near.chain(across).map(|(a, b)| ordered(names[a], names[b])).collect();
    let mut present: BTreeSet<_> = edges.iter().copied().collect();
    for _ in 0..20 * edges.len() {
        let (i, j) = (rng.random_range(0..edges.len()), rng.random_range(0..edges.len()));
        let ((a, b), (c, d)) = (edges[i], if rng.random() { edges[j] } else { (edges[j].1, edges[j].0) });
        let new = [ordered(a, c), ordered(b, d)];
        if i != j && new.iter().all(|edge| edge.0 != edge.1 && !present.contains(edge)) {
            present.remove(&edges[i]);
            present.remove(&edges[j]);
            present.extend(new);
            [edges[i], edges[j]] = new;
        }
    }
    Ok(graph(nodes, present.into_iter().map(|(a, b)| (vec![a, b], bond_size))))
}

/// A product of matrices: matrix `i` is `sizes[i]` by `sizes[i + 1]`.
pub fn chain(sizes: &[usize]) -> Result<Network> {
    let nodes = sizes.len().saturating_sub(1);
    Network::check_size(nodes, 2 * nodes)?;
    let ends = |edge: usize| (edge.saturating_sub(1)..nodes.min(edge + 1)).collect();
    Ok(graph(nodes, sizes.iter().enumerate().map(|(edge, &size)| (ends(edge), size))))
}

/// The inner product of two matrix product states.
pub fn matrix_product_states(sites: usize, bond_size: usize, physical_size: usize) -> Result<Network> {
    Network::check_size(sites.saturating_mul(2), sites.saturating_mul(6))?;
    let rungs = (0..sites).map(|site| (vec![2 * site, 2 * site + 1], physical_size));
    let rails = (2..2 * sites).map(|node| (vec![node - 2, node], bond_size));
    Ok(graph(2 * sites, rungs.chain(rails)))
}
