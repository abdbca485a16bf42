//! Networks and plans.

use std::sync::OnceLock;

use einloom::search::Optimizer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::callback::call;
use crate::guest::{detached, exception, stopped_by};

#[pyclass(frozen, module = "einloom._core")]
pub struct Network(pub einloom::Network);

/// A Python function from a network to its plan.
pub struct Foreign(pub Py<PyAny>);

impl Optimizer for Foreign {
    fn optimize(&self, network: &einloom::Network) -> einloom::Result<einloom::Plan> {
        let search = |py: Python<'_>| {
            Ok(call(self.0.bind(py), (Network(network.clone()),))?.cast_into::<Plan>()?.get().inner.clone())
        };
        Python::try_attach(search).ok_or(einloom::Error::Interrupted)?.map_err(stopped_by)
    }
}

#[pymethods]
impl Network {
    #[new]
    fn new(equation: &str, shapes: Vec<Vec<usize>>) -> PyResult<Network> {
        einloom::Network::parse(equation, &shapes).map(Network).map_err(exception)
    }

    #[staticmethod]
    fn from_labels(inputs: Vec<Vec<usize>>, output: Vec<usize>, shapes: Vec<Vec<usize>>) -> PyResult<Network> {
        einloom::Network::from_labels(&inputs, &output, &shapes).map(Network).map_err(exception)
    }

    /// The two axes of a bond must be equally long.
    #[staticmethod]
    fn from_ncon(inputs: Vec<Vec<i32>>, shapes: Vec<Vec<usize>>) -> PyResult<Network> {
        einloom::Network::from_ncon_strict(&inputs, &shapes).map(Network).map_err(exception)
    }

    #[getter]
    fn inputs(&self) -> Vec<Vec<usize>> {
        self.0.inputs().to_vec()
    }

    #[getter]
    fn output(&self) -> Vec<usize> {
        self.0.output().to_vec()
    }

    #[getter]
    fn sizes(&self) -> Vec<usize> {
        self.0.sizes().to_vec()
    }

    #[getter]
    fn names(&self) -> Vec<String> {
        self.0.names().to_vec()
    }

    #[getter]
    fn equation(&self) -> String {
        self.0.equation()
    }

    fn picture(&self, py: Python<'_>) -> String {
        py.detach(|| self.0.picture())
    }

    /// Refuses a network that is far beyond any machine.
    fn check_reach(&self, py: Python<'_>) -> PyResult<()> {
        detached(py, None, |_| self.0.check_reach())
    }

    /// The cheapest plan for each call, where some operands are constant. `search` orders a network without constants.
    fn plan_with_constants(
        &self,
        search: Bound<'_, PyAny>,
        constants: Vec<usize>,
        kept_elements: u64,
    ) -> PyResult<Plan> {
        self.0
            .optimize_with_constants(&Foreign(search.unbind()), &constants, kept_elements)
            .map(Plan::new)
            .map_err(exception)
    }

    /// The plan that follows a path, with some labels in blocks of the given lengths.
    fn follow(&self, path: Vec<Vec<usize>>, blocks: Vec<(usize, usize)>) -> PyResult<Plan> {
        let plan = einloom::Plan::from_path(&self.0, &path);
        let cut = |plan: einloom::Plan, (label, length)| plan.with_blocks(label, length);
        plan.and_then(|plan| blocks.into_iter().try_fold(plan, cut)).map(Plan::new).map_err(exception)
    }
}

#[pyclass(frozen, module = "einloom._core")]
pub struct Plan {
    pub inner: einloom::Plan,
    /// The options of an `einsum` and of a `contract` that follow it and have no others.
    pub options: [OnceLock<einloom::Options>; 2],
}

impl Plan {
    pub fn new(inner: einloom::Plan) -> Plan {
        Plan { inner, options: Default::default() }
    }
}

fn invalid(error: serde_json::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

#[pymethods]
impl Plan {
    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Plan> {
        serde_json::from_str(text).map(Plan::new).map_err(invalid)
    }

    fn to_json(&self) -> PyResult<String> {
        serde_json::to_string(&self.inner).map_err(invalid)
    }

    #[getter]
    fn network(&self) -> Network {
        Network(self.inner.network().clone())
    }

    #[getter]
    fn path(&self) -> Vec<Vec<usize>> {
        self.inner.path()
    }

    /// Each sliced label, with the length of its blocks.
    #[getter]
    fn blocks(&self) -> Vec<(usize, usize)> {
        self.inner.sliced().iter().filter_map(|&label| Some((label, self.inner.block_length(label)?))).collect()
    }

    /// The tensors that each step reads, and the labels of its result.
    #[getter]
    fn steps(&self) -> Vec<(Vec<usize>, Vec<usize>)> {
        self.inner.steps().map(|step| (step.inputs(), step.labels().to_vec())).collect()
    }

    /// Each stage, with the arrays that it reads.
    fn stages(&self, kept_elements: u64) -> PyResult<Vec<(Plan, Vec<usize>)>> {
        let stages = self.inner.stages(kept_elements).map_err(exception)?;
        Ok(stages.into_iter().map(|stage| (Plan::new(stage.plan), stage.inputs)).collect())
    }

    #[getter]
    fn multiplications(&self) -> f64 {
        self.inner.multiplications().to_f64()
    }

    #[getter]
    fn largest_intermediate(&self) -> f64 {
        self.inner.largest_intermediate().to_f64()
    }

    #[getter]
    fn slices(&self) -> f64 {
        self.inner.slices().to_f64()
    }

    fn table(&self) -> String {
        self.inner.to_string()
    }

    fn picture(&self) -> String {
        self.inner.picture()
    }
}
