//! The ground state of a Heisenberg chain, by White's DMRG (1992) on block-sparse tensors.
//!
//! The chain grows from its middle, two sites at a time. The number of up spins is conserved, so on every axis of a
//! basis the section `n` holds the states with `n` of them.

use einloom::{BlockTensor, Options, Result, contract_blocks};
use ndarray::{Array1, Array2, ArrayView1, Axis, Ix2, s};

type Tensor = BlockTensor<'static, f64>;

const SITES: usize = 20;
/// The exact energy of so many sites, with open ends.
const EXACT: f64 = -8.682473334399;
const KEPT_STATES: usize = 48;
const LANCZOS_STEPS: usize = 50;
/// A site has a down and an up spin, and the operator's bond five channels.
const SPIN: [usize; 2] = [1; 2];
const CHANNELS: [usize; 5] = [1; 5];

/// A tensor whose blocks are single numbers.
fn from_numbers<const N: usize>(sections: [&[usize]; N], numbers: &[([usize; N], f64)]) -> Result<Tensor> {
    let mut tensor = BlockTensor::zeros(&sections, numbers.iter().map(|(place, _)| place))?;
    tensor.as_slice_mut().unwrap().iter_mut().zip(numbers).for_each(|(own, (_, number))| *own = *number);
    Ok(tensor)
}

/// One site of the Hamiltonian as a matrix product operator: the left channel, the right one, the new spin and the old.
fn site_operator() -> Result<Tensor> {
    let identity = [0, 4].into_iter().flat_map(|channel| [0, 1].map(|spin| ([channel, channel, spin, spin], 1.0)));
    let flips = [([0, 1, 1, 0], 0.5), ([1, 4, 0, 1], 1.0), ([0, 2, 0, 1], 0.5), ([2, 4, 1, 0], 1.0)];
    let along_z = [([0, 3, 0, 0], -0.5), ([0, 3, 1, 1], 0.5), ([3, 4, 0, 0], -0.5), ([3, 4, 1, 1], 0.5)];
    from_numbers([&CHANNELS, &CHANNELS, &SPIN, &SPIN], &identity.chain(flips).chain(along_z).collect::<Vec<_>>())
}

/// The eigenvalues of a symmetric matrix, and its eigenvectors as columns, by Jacobi's rotations.
fn eigen(mut matrix: Array2<f64>) -> (Array1<f64>, Array2<f64>) {
    let (side, mut vectors) = (matrix.nrows(), Array2::eye(matrix.nrows()));
    for (p, q) in (0..12).flat_map(|_sweep| (0..side).flat_map(|p| (p + 1..side).map(move |q| (p, q)))) {
        let angle = (2.0 * matrix[[p, q]] / (matrix[[q, q]] - matrix[[p, p]])).atan() / 2.0;
        let (sine, cosine) = if angle.is_nan() { (0.0, 1.0) } else { angle.sin_cos() };
        let rotate = |matrix: &mut Array2<f64>, axis: usize| {
            for mut line in matrix.lanes_mut(Axis(axis)) {
                (line[p], line[q]) = (cosine * line[p] - sine * line[q], sine * line[p] + cosine * line[q]);
            }
        };
        rotate(&mut matrix, 0);
        rotate(&mut matrix, 1);
        rotate(&mut vectors, 1);
    }
    (matrix.diag().to_owned(), vectors)
}

/// The lowest energy of the two middle sites between their environments, and its state, by Lanczos's method.
fn ground_state(left: &Tensor, site: &Tensor, right: &Tensor, up_spins: usize) -> Result<(f64, Tensor)> {
    let sections = [&left.sections()[0][..], &SPIN, &SPIN, &right.sections()[0]];
    let places = ndarray::indices(sections.map(<[usize]>::len)).into_iter().map(<[usize; 4]>::from);
    let places: Vec<[usize; 4]> = places.filter(|place| place.iter().sum::<usize>() == up_spins).collect();
    let (mut state, mut image) = (Tensor::zeros(&sections, &places)?, Tensor::zeros(&sections, &places)?);
    let mut next = Array1::from_shape_fn(state.as_slice().unwrap().len(), |at| (at as f64 + 1.0).powi(2).sin());
    let (mut basis, mut projected) = (Vec::<Array1<f64>>::new(), Array2::zeros((LANCZOS_STEPS, LANCZOS_STEPS)));
    while basis.len() < LANCZOS_STEPS && next.dot(&next) > 1e-16 {
        basis.push(&next / next.dot(&next).sqrt());
        let last = basis.len() - 1;
        state.as_slice_mut().unwrap().copy_from_slice(basis[last].as_slice().unwrap());
        // The first call plans, and the others find that plan.
        let equation = "awc,wvsu,vxtp,cupd,bxd->astb";
        Options::default().accumulate_blocks(1.0, equation, &[left, site, site, &state, right], 0.0, &mut image)?;
        next.assign(&ArrayView1::from(image.as_slice().unwrap()));
        for (at, earlier) in basis.iter().enumerate().rev() {
            let overlap = earlier.dot(&next);
            (projected[[at, last]], projected[[last, at]]) = (overlap, overlap);
            next.scaled_add(-overlap, earlier);
        }
    }
    let (energies, vectors) = eigen(projected.slice_move(s![..basis.len(), ..basis.len()]));
    let lowest = (0..basis.len()).min_by(|&a, &b| energies[a].total_cmp(&energies[b])).unwrap();
    let sum = basis.iter().zip(vectors.column(lowest)).fold(0.0 * next, |sum, (vector, &weight)| sum + weight * vector);
    state.as_slice_mut().unwrap().copy_from_slice(sum.as_slice().unwrap());
    Ok((energies[lowest], state))
}

/// The likeliest states of a half with one more site, from its density matrix: the old basis, the spin, the new basis.
fn likeliest_states(density: &Tensor) -> Result<Tensor> {
    let old = &density.sections()[0];
    // The states with `n` up spins are those of the old section `n` with a down spin, and then those of `n - 1` with an up one.
    let parts = |n: usize| {
        let down = old.get(n).copied().unwrap_or(0);
        let up = n.checked_sub(1).map(|section| (section, 1, down..down + old[section]));
        old.get(n).map(|_| (n, 0, 0..down)).into_iter().chain(up)
    };
    let sector = |n: usize| {
        let side = parts(n).map(|(_, _, rows)| rows.len()).sum();
        let mut matrix = Array2::zeros((side, side));
        for ((a, spin, rows), (c, other, columns)) in
            parts(n).flat_map(|row| parts(n).map(move |column| (row.clone(), column)))
        {
            if let Some(block) = density.block(&[a, spin, c, other]) {
                matrix
                    .slice_mut(s![rows, columns])
                    .assign(&block.slice(s![.., 0, .., 0]).into_dimensionality::<Ix2>().unwrap());
            }
        }
        eigen(matrix)
    };
    let sectors: Vec<_> = (0..=old.len()).map(sector).collect();
    let mut weights: Vec<f64> = sectors.iter().flat_map(|(weights, _)| weights.to_vec()).collect();
    weights.sort_by(|a, b| b.total_cmp(a));
    let least = weights[weights.len().min(KEPT_STATES) - 1];
    let kept = |(weights, vectors): &(Array1<f64>, Array2<f64>)| {
        vectors.select(Axis(1), &Vec::from_iter((0..weights.len()).filter(|&at| weights[at] >= least)))
    };
    let kept: Vec<Array2<f64>> = sectors.iter().map(kept).collect();
    let blocks = || (0..kept.len()).flat_map(|n| parts(n).map(move |(a, spin, rows)| ([a, spin, n], rows)));
    let new: Vec<usize> = kept.iter().map(|vectors| vectors.ncols()).collect();
    let mut states = Tensor::zeros(&[&old[..], &SPIN, &new], blocks().map(|(place, _)| place))?;
    for (place @ [_, _, n], rows) in blocks() {
        states.block_mut(&place).unwrap().assign(&kept[n].slice(s![rows, ..]).insert_axis(Axis(1)));
    }
    Ok(states)
}

fn main() -> Result<()> {
    let (site, mut energy) = (site_operator()?, 0.0);
    let end = |channel: usize| from_numbers([&[1], &CHANNELS, &[1]], &[([0, channel, 0], 1.0)]);
    let (mut left, mut right) = (end(0)?, end(4)?);
    for half in 1..=SITES / 2 {
        let state;
        (energy, state) = ground_state(&left, &site, &right, half)?;
        println!("{:2} sites: energy {energy:.9}, {} blocks in the state", 2 * half, state.blocks().len());
        let states = likeliest_states(&contract_blocks("astb,cutb->ascu", &[&state, &state])?)?;
        left = contract_blocks("asx,awc,wvsu,cuy->xvy", &[&states, &left, &site, &states])?;
        let states = likeliest_states(&contract_blocks("astb,asud->btdu", &[&state, &state])?)?;
        right = contract_blocks("btx,bvd,wvtu,duy->xwy", &[&states, &right, &site, &states])?;
    }
    println!("{:.1e} above the exact energy", energy - EXACT);
    assert!((energy - EXACT).abs() < 1e-6);
    Ok(())
}
