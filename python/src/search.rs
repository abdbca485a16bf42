//! The searches, by name.

use std::time::Duration;

use einloom::Settings;
use einloom::search::{Anneal, Auto, Budget, DualAnnealing, Exhaustive, Genetic, Greedy, Lookahead, Progress};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::Dtype;
use crate::element::{Kind, with_element};
use crate::guest::detached;
use crate::plan::{Network, Plan};

/// What the package's `Search` holds.
#[derive(FromPyObject)]
pub struct Search<'py> {
    method: Method<'py>,
    seconds: Option<f64>,
    evaluations: Option<u64>,
    seed: u64,
}

#[derive(FromPyObject)]
enum Method<'py> {
    Named(String),
    /// An order that is only to be fitted to the limit.
    Given(Bound<'py, Plan>),
}

/// A plan that fits the limit on elements of this type. `show` is given the evaluations and the best cost's logarithm.
#[pyfunction]
pub fn optimize(
    network: &Bound<'_, Network>,
    search: Search<'_>,
    dtype: Dtype<'_>,
    memory_limit: Option<u64>,
    show: Option<Py<PyAny>>,
) -> PyResult<Plan> {
    let (py, network) = (network.py(), &network.get().0);
    let kind = Kind::with_kernels(&dtype)?;
    let time = search
        .seconds
        .map(Duration::try_from_secs_f64)
        .transpose()
        .map_err(|error| PyValueError::new_err(format!("invalid seconds: {error}")))?;
    let budget =
        time.map(Budget::time).into_iter().chain(search.evaluations.map(Budget::evaluations)).reduce(Budget::and);
    let settings = memory_limit.into_iter().fold(Settings::default(), Settings::memory_limit);
    let (name, given) = match search.method {
        Method::Named(name) => (name, None),
        Method::Given(plan) => (String::new(), Some(plan.get().inner.clone())),
    };
    let seed = search.seed;
    let found = detached(py, show.as_ref(), |latest| {
        macro_rules! controlled {
            ($optimizer:expr) => {{
                let latest = latest.clone();
                let observer = move |best: &Progress| latest.set(best.evaluations as f64, best.cost.log2());
                budget
                    .into_iter()
                    .fold($optimizer.seed(seed).observer(observer), |optimizer, budget| optimizer.budget(budget))
            }};
        }
        let plan = match (given.clone(), name.as_str()) {
            (Some(plan), _) => plan,
            (None, "auto") if memory_limit.is_none() => network.optimize(&controlled!(Auto::default()))?,
            (None, "auto" | "anneal") => {
                let anneal = controlled!(Anneal::default());
                let anneal = if name == "auto" { anneal.threads(1) } else { anneal };
                with_element!(kind, T => network.optimize_within::<T>(&anneal, &settings))?
            }
            (None, "greedy") => network.optimize(&Greedy::default())?,
            (None, "exhaustive") => network.optimize(&controlled!(Exhaustive::default()))?,
            (None, "optimal") => network.optimize(&controlled!(Exhaustive::default().outer_products(true)))?,
            (None, "lookahead") => network.optimize(&controlled!(Lookahead::default()))?,
            (None, "genetic") => network.optimize(&controlled!(Genetic::default()))?,
            (None, "dual-annealing") => network.optimize(&controlled!(DualAnnealing::default()))?,
            _ => return Ok(None),
        };
        with_element!(kind, T => plan.fit::<T>(&settings)).map(Some)
    })?;
    let unknown = "auto, anneal, greedy, exhaustive, optimal, lookahead, genetic or dual-annealing";
    found.map(Plan::new).ok_or_else(|| PyValueError::new_err(format!("there is no method '{name}': use {unknown}")))
}
