//! `einloom._core`: converts between NumPy's arrays and the library's. The package's Python files convert the rest.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod arrays;
#[allow(unsafe_code)]
mod blocks;
#[allow(unsafe_code)]
mod callback;
mod calls;
#[allow(unsafe_code)]
mod compiled;
#[allow(unsafe_code)]
mod constants;
mod element;
mod evaluation;
mod given;
mod guest;
#[allow(unsafe_code)]
mod hosts;
mod idle;
mod inference;
mod notation;
mod operands;
mod options;
mod plain;
mod plan;
mod search;
mod slices;
mod sparse;
mod streams;
mod terms;
mod views;
mod warnings;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::blocks::{BlockPlan, Blocks, accumulate_blocks, contract_blocks, contract_listed, plan_blocks};
    #[pymodule_export]
    use crate::calls::{
        clear_cache, contract, contract_many, cores, gradients, num_threads, set_cache_limit, set_num_threads,
        usable_memory,
    };
    #[pymodule_export]
    use crate::compiled::Compiled;
    #[pymodule_export]
    use crate::hosts::{run_on_capsules, xla_handler};
    #[pymodule_export]
    use crate::inference::{best_assignment, contract_exact, contract_exact_words, sample};
    #[pymodule_export]
    use crate::options::Options;
    #[pymodule_export]
    use crate::plain::{tensordot, try_contract, try_einsum};
    #[pymodule_export]
    use crate::plan::{Network, Plan};
    #[pymodule_export]
    use crate::search::optimize;
    #[pymodule_export]
    use crate::slices::sum_of_slices;
    #[pymodule_export]
    use crate::sparse::{SparsePlan, contract_sparse, gradients_sparse, plan_sparse};
    #[pymodule_export]
    use crate::views::view;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn start(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        crate::warnings::listen(module.py())
    }
}
