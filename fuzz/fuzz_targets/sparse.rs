//! Any pointers and indices are refused if they are broken, and otherwise contract as the dense matrix does.
#![no_main]

use einloom::ndarray::{Array1, Array2};
use einloom::{Options, SparseIndex, SparseLike, SparseView};

const EQUATIONS: [&str; 8] =
    ["ij->ji", "ij->i", "ij,kj->ik", "ij,ij->ij", "ij,ik->jk", "ij,kj,kl,il->", "ij,kj,kl->il", "ij,ik,lk->ijl"];
/// Axes are so much longer than their indices reach, so that no step finds it cheaper to make them dense.
const PADDING: usize = 400;

/// Most bytes are small numbers, and a few the ends of the types' ranges.
fn number(byte: u8) -> i64 {
    match byte {
        255 => -1,
        254 => i32::MAX.into(),
        253 => i64::MIN,
        252 => 1 << 32,
        _ => i64::from(byte % 12),
    }
}

fn view<'a>(
    format: u8,
    shape: [usize; 2],
    lists: &'a [Vec<impl SparseIndex>; 2],
    values: &'a Array1<i64>,
) -> SparseView<'a, i64> {
    match format {
        0 => SparseView::csr(shape, &lists[0], &lists[1], values),
        1 => SparseView::csc(shape, &lists[0], &lists[1], values),
        _ => SparseView::coo(&shape, &[&lists[0], &lists[1]], values),
    }
}

/// `None` if the lists are broken.
fn dense(format: u8, shape: [usize; 2], [first, second]: &[Vec<i64>; 2], values: &Array1<i64>) -> Option<Array2<i64>> {
    let mut outer = first.clone();
    if format < 2 {
        let are_pointers = first.len() == shape[usize::from(format)] + 1 && first[0] == 0 && first.is_sorted();
        (are_pointers && first.last() == Some(&(values.len() as i64))).then_some(())?;
        outer = first.windows(2).zip(0..).flat_map(|(pair, index)| (pair[0]..pair[1]).map(move |_| index)).collect();
    }
    (outer.len() == values.len()).then_some(())?;
    let mut matrix = Array2::zeros(shape);
    for ((&outer, &inner), value) in outer.iter().zip(second).zip(values) {
        let [outer, inner] = [outer.try_into().ok()?, inner.try_into().ok()?];
        *matrix.get_mut(if format == 1 { [inner, outer] } else { [outer, inner] })? += value;
    }
    Some(matrix)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[choice, rows, columns, first_len, ref bytes @ ..] = input else { return };
    let Some((first, second)) = bytes.split_at_checked(usize::from(first_len % 16)) else { return };
    let (format, is_narrow, equation) =
        (choice % 3, choice / 3 % 2 == 0, EQUATIONS[usize::from(choice / 6) % EQUATIONS.len()]);
    let padded = |axis: u8, byte: u8| usize::from(byte % 12) + if byte > 127 && axis != format { PADDING } else { 0 };
    let (shape, values) =
        ([padded(0, rows), padded(1, columns)], second.iter().map(|&byte| i64::from(byte) - 99).collect());
    let narrowed = |byte: &u8| if is_narrow { i64::from(number(*byte) as i32) } else { number(*byte) };
    let wide = [first, second].map(|bytes| bytes.iter().map(narrowed).collect::<Vec<i64>>());
    let narrow = wide.each_ref().map(|list| list.iter().map(|&index| index as i32).collect::<Vec<i32>>());
    let matrix = if is_narrow { view(format, shape, &narrow, &values) } else { view(format, shape, &wide, &values) };

    let count = equation.split(',').count();
    let found = Options::default().contract_sparse(equation, &vec![&matrix as &dyn SparseLike<i64>; count]);
    match dense(format, shape, &wide, &values) {
        None => assert!(found.is_err()),
        // The dense result of three long axes would take too long to compare.
        Some(_) if equation.ends_with("ijl") && shape[0] >= PADDING => assert!(found.is_ok()),
        Some(dense) => assert_eq!(found.unwrap().into_dense(), einloom::contract(equation, &vec![&dense; count])),
    }
});
