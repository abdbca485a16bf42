//! The conversions for `sprs`, whose own products are the reference.

use einloom::sprs::{CsMat, CsMatI, CsVec, TriMat};
use einloom::{SparseView, contract_sparse};

use super::{graph, sparse};
use crate::reference::rng;

#[test]
fn matrices_vectors_and_views_of_rows_are_operands_and_results_are_matrices() {
    let mut triplets = TriMat::new((600, 600));
    graph(600, 3, 2, &mut rng(0))
        .into_iter()
        .for_each(|(place, value)| triplets.add_triplet(place[0], place[1], value));
    let (by_rows, by_columns): (CsMat<f64>, CsMat<f64>) = (triplets.to_csr(), triplets.to_csc());
    let some_rows = by_rows.slice_outer(7..90);
    for right in [SparseView::from(&triplets), SparseView::from(&by_columns)] {
        let product = sparse(contract_sparse("ij,jk->ik", &[&SparseView::from(&some_rows), &right]).unwrap());
        assert_eq!(CsMat::try_from(product.clone()).unwrap(), &some_rows * &by_rows);
        assert_eq!(CsMatI::<f64, u16, u32>::try_from(product).unwrap().to_dense(), (&some_rows * &by_rows).to_dense());
    }
    let vector = CsVec::new(600, vec![0, 5], vec![2.0, 3.0]);
    let product = contract_sparse("ij,j->i", &[&SparseView::from(&by_rows), &SparseView::from(&vector)]).unwrap();
    assert!(CsMat::<f64>::try_from(sparse(product.clone())).unwrap_err().to_string().contains("not a matrix"));
    assert_eq!(product.into_dense().unwrap(), (&by_rows * &vector).to_dense().into_dyn());
}
