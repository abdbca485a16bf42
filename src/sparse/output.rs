//! Whether a result is sparse, where the caller does not say.

use crate::Network;

/// It follows from the equation and from which operands are sparse, by the rules of [`contract_sparse`](crate::contract_sparse).
pub(crate) fn is_sparse_by_default(network: &Network, are_sparse: &[bool]) -> bool {
    // An axis that stretches counts as its label does, so that no shape has a say.
    let (stretched, output) = (network.stretched(), network.output());
    let written = |label: &usize| *stretched.get(label).unwrap_or(label);
    let sparse = network.inputs().iter().zip(are_sparse).filter(|(_, is_sparse)| **is_sparse);
    let terms: Vec<Vec<usize>> = sparse.map(|(labels, _)| labels.iter().map(written).collect()).collect();
    let is_mask = |labels: &Vec<usize>| !labels.is_empty() && labels.iter().all(|label| output.contains(label));
    match output.len() {
        0 => false,
        _ if terms.len() == are_sparse.len() || terms.iter().any(is_mask) => true,
        1 => false,
        _ => are_linked(output, &terms, network.sizes().len()),
    }
}

/// Whether some of so many labels are all linked by chains of terms.
fn are_linked(labels: &[usize], terms: &[Vec<usize>], count: usize) -> bool {
    let mut parents: Vec<usize> = (0..count).collect();
    let root = |parents: &mut [usize], mut label: usize| {
        while parents[label] != label {
            parents[label] = parents[parents[label]];
            label = parents[label];
        }
        label
    };
    for pair in terms.iter().flat_map(|labels| labels.windows(2)) {
        let first = root(&mut parents, pair[0]);
        parents[first] = root(&mut parents, pair[1]);
    }
    labels.windows(2).all(|pair| root(&mut parents, pair[0]) == root(&mut parents, pair[1]))
}
