//! The one pipeline: from a request to its network, simplified where that pays, to a plan, an engine and its run.

use std::borrow::Cow;

use super::cache::{Cache, CacheEntry, Kept, Prepared};
use super::choices::{ArrayLayouts, Choices};
use super::order::Order;
use super::request::{Exponents, Notation, Request, Wanted};
use crate::array::{Array, Both, Layout, Operands, View, views};
use crate::compile::check_result;
use crate::error::require;
use crate::exec::{
    Coefficients, Description, Engine, Job, Monitoring, Scaled, ScaledOperands, Search, ShiftedTerm, admit,
    admit_coefficient, by_shifting,
};
use crate::inference::run_stripped;
use crate::runtime::Run;
use crate::search::FirstOrder;
use crate::simplify::{Decision, Reduced, Scalars, Smaller};
use crate::{Error, Network, Result, Semiring};

/// A request, with what it needs besides the arrays of its run.
pub(super) struct Call<'a> {
    pub request: Request<'a>,
    pub search: &'a Search,
    /// The cotangent, for gradients. `None` stands for all ones.
    pub cotangent: Option<View<'a>>,
    /// The coefficient of each of several terms.
    pub coefficients: Option<Coefficients>,
    /// The network's first order, if that is known.
    pub first: Option<FirstOrder>,
}

/// A call's new results, whose exponents are 0 unless they are stripped. `None` if the call was given up.
pub(super) type NewResults = Option<Vec<Scaled>>;

impl<'a> Call<'a> {
    #[inline]
    pub fn new(request: Request<'a>, search: &'a Search) -> Self {
        Call { request, search, cotangent: None, coefficients: None, first: None }
    }

    /// The call with other choices on another network, which stands in for this one's.
    fn instead(&self, network: Network, choices: Choices) -> Call<'a> {
        let request =
            Request { notation: Notation::Network(network), choices: Cow::Owned(choices), ..self.request.clone() };
        Call::new(request, self.search)
    }

    /// Checks the call, and decides whether to try simplifying.
    fn prepare(&mut self, operands: &dyn Operands, out: Option<View>) -> Result<Prepared> {
        let Request { notation, choices, element, gradients, .. } = &self.request;
        let shapes: Vec<&[usize]> = views(operands).map(|view| view.shape()).collect();
        let (network, mut policy) = (notation.network(&shapes, choices)?, None);
        if let Some(network) = &network {
            let (expected, has_value) =
                (network.output_shape(), gradients.as_ref().is_none_or(|wanted| wanted.has_value));
            check_result(&expected, element.size, out.is_none() && has_value)?;
            if let Some(out) = out.filter(|out| has_value && out.shape() != expected) {
                return Err(Error::ShapeMismatch { operand: None, expected, found: out.shape().to_vec() });
            } else if gradients.is_none() {
                let Decision { policy: decided, first } = choices.simplifying(network)?;
                (policy, self.first) = (decided, self.first.take().or(first));
            }
        }
        Ok(Prepared {
            shapes: shapes.into_iter().map(<[usize]>::to_vec).collect(),
            network,
            policy,
            engine: None,
            table_bytes: 0,
        })
    }

    fn job(&mut self, prepared: &Prepared, run: &mut Run, monitor: Option<&Monitoring>) -> Result<Job> {
        let Request { notation, choices, element, gradients, .. } = &self.request;
        let (context, limit) = (choices.settings.context(*element)?, choices.settings.memory_limit);
        let Some(network) = &prepared.network else {
            let Notation::Terms { results, terms } = notation else {
                unreachable!("every other notation has a network")
            };
            require(!choices.has_order(), "order", "several terms have no one path or plan: give each term its own")?;
            require(choices.simplify != Some(true), "terms", "several terms are not simplified")?;
            let (shapes, search) = (prepared.shapes.clone(), self.search.clone());
            let description = Description {
                results: *results,
                terms: terms.clone(),
                search,
                is_strict: choices.is_strict,
                ..Description::new(shapes)
            };
            let coefficients = self.coefficients.clone().unwrap_or_default();
            return Monitoring::together(monitor, || {
                Ok(description.job(coefficients, context, limit)?.1.for_one_call().on_type(*element))
            });
        };
        let arrays = limit.map(|_| {
            let out = run.results.as_mut().filter(|_| gradients.is_none()).map(|out| out.view_mut(0).shared().layout());
            let result = out.unwrap_or_else(|| Layout::row_major(network.output_shape()));
            ArrayLayouts { operands: views(run.operands).map(|view| view.layout()).collect(), result }
        });
        let plan = choices.plan(self.search, network, self.first.take(), *element, arrays, monitor)?;
        let job = Job::of_plan(&plan, context, limit).for_one_call().on_type(*element);
        let job = Job { may_search_again: choices.ordering.is_none(), is_shifting_tried: true, ..job };
        match gradients.as_deref() {
            Some(Wanted { wrt, has_value }) => job.with_gradients(wrt, *has_value),
            None if run.results.is_some() => Ok(job),
            None => Ok(Job { results: [choices.order.layout(network, run.operands)].into(), ..job }),
        }
    }

    /// A log-sum-exp on the usual kernels, and simplified, unless that would lose a number.
    fn shifted(
        &self,
        cache: &mut Cache,
        network: &Network,
        operands: &dyn Operands,
        mut monitor: Option<&mut Monitoring>,
    ) -> Result<Option<Array>> {
        let (mut choices, is_long) =
            (self.request.choices.as_ref().clone(), monitor.as_ref().is_some_and(|monitor| monitor.is_long()));
        // A limit has no room for the powers, and a checkpoint is a sum of logarithms.
        if choices.settings.memory_limit.is_some() || is_long || self.request.exponents != Exponents::Kept {
            return Ok(None);
        }
        choices.settings.context(self.request.element)?;
        admit(Semiring::LogSumExp, operands)?;
        choices.settings.semiring = Semiring::SumProduct;
        let term = ShiftedTerm { network, arrays: (0..operands.count()).collect(), coefficient: None };
        let values = by_shifting(&[term], &views(operands).collect::<Vec<_>>(), &mut |powers| {
            let mut call = self.instead(network.clone(), choices.clone());
            call.request.exponents = Exponents::StrippedOrGivenUp;
            call.run(cache, Run::new(powers), monitor.as_deref_mut())
        })?;
        Ok(values.and_then(|mut values| values.pop()))
    }

    /// Contracts the smaller network that simplifying has left of `network`.
    fn simplified(
        &self,
        cache: &mut Cache,
        network: &Network,
        smaller: Smaller,
        mut run: Run,
        monitor: Option<&mut Monitoring>,
    ) -> Result<NewResults> {
        let (Smaller { reduced: Reduced { network: left, arrays, aside }, first }, order) =
            (smaller, self.request.choices.order);
        // A checkpoint's slices may have been fitted to the whole limit.
        let is_long = monitor.as_ref().is_some_and(|monitor| monitor.is_long());
        let bytes = if is_long { 0 } else { arrays.iter().map(Array::bytes).sum() };
        let choices = self.request.choices.beside(bytes);
        let call = Call { first, ..self.instead(left, Choices { simplify: Some(false), ..choices }) };
        let mut found = call
            .run(cache, Run { operands: &arrays, ..run.borrowed() }, monitor)
            .map_err(|error| error.beside(bytes))?;
        for result in found.iter_mut().flatten() {
            result.multiply_by_two_to(aside.power)?;
            let layout: Option<Layout> = (order == Order::LikeOperands).then(|| order.layout(network, run.operands));
            if let Some(layout) = layout.filter(|layout| !result.mantissa.view().has_layout(layout)) {
                result.mantissa = Array::copy_as(result.mantissa.view(), &layout)?;
            }
        }
        Ok(found)
    }

    fn on_engine(&self, engine: &mut Engine, mut run: Run, monitor: Option<&mut Monitoring>) -> Result<NewResults> {
        if let Some(coefficients) = &self.coefficients {
            let mut given = coefficients.iter().flatten();
            Monitoring::together(monitor.as_deref(), || {
                given.try_for_each(|one| admit_coefficient(engine.job.semiring(), one))
            })?;
            engine.job.coefficients = coefficients.clone();
        }
        let needs_ones = self.request.gradients.is_some() && self.cotangent.is_none();
        let ones = needs_ones
            .then(|| Array::ones(engine.job.element(), &engine.job.shapes[engine.job.operands]))
            .transpose()?;
        let cotangent: Vec<View> = self.cotangent.or(ones.as_ref().map(Array::view)).into_iter().collect();
        let with_cotangent = Both { first: run.operands, second: &cotangent as &dyn Operands };
        let operands = if cotangent.is_empty() { run.operands } else { &with_cotangent };
        match self.request.exponents {
            Exponents::Kept => {
                engine.run(Run { operands, ..run.borrowed() }, monitor)?;
                Ok(Some(engine.take_results().into_iter().map(|mantissa| Scaled { mantissa, exponent: 0 }).collect()))
            }
            Exponents::Stripped => run_stripped(engine, operands, monitor).map(Some),
            Exponents::StrippedOrGivenUp => {
                ScaledOperands::new(views(operands).collect(), &engine.job)?.run_lossless(engine, monitor)
            }
        }
    }

    fn run_prepared(
        &mut self,
        cache: &mut Cache,
        prepared: &mut Prepared,
        mut run: Run,
        mut monitor: Option<&mut Monitoring>,
    ) -> Result<NewResults> {
        let semiring = self.request.choices.settings.semiring;
        if let Some(network) = prepared.network.as_ref().filter(|_| self.request.gradients.is_none()) {
            if semiring == Semiring::LogSumExp
                && let Some(mut mantissa) = self.shifted(cache, network, run.operands, monitor.as_deref_mut())?
            {
                let Some(results) = run.results else { return Ok(Some(vec![Scaled { mantissa, exponent: 0 }])) };
                results.view_mut(0).accumulate(mantissa.view_mut(), run.factors, semiring)?;
                return Ok(Some(Vec::new()));
            }
            let scalars = if self.request.exponents == Exponents::Kept { Scalars::Spread } else { Scalars::PowerAside };
            // The second release simplified whatever the limit, and a checkpoint for another network may be one of its own.
            let is_resumed = || {
                let is_other = |monitor: &Monitoring| monitor.resumes_another(network, self.request.element);
                monitor.as_deref().is_some_and(is_other)
            };
            let limit = self.request.choices.settings.memory_limit;
            let policy = prepared.policy.as_ref().filter(|policy| is_resumed() || policy.fits(limit));
            let simplify = || policy.map_or(Ok(None), |policy| policy.apply(run.operands, scalars));
            if let Some(smaller) = Monitoring::together(monitor.as_deref(), simplify)? {
                return self.simplified(cache, network, smaller, run, monitor);
            }
        }
        let mut engine = match prepared.engine.take() {
            Some(engine) => engine,
            None => Box::new(Engine::new(self.job(prepared, &mut run, monitor.as_deref())?)),
        };
        let found = engine.in_memory(&mut cache.memory, |engine| self.on_engine(engine, run.borrowed(), monitor))?;
        if prepared.table_bytes == 0 {
            prepared.table_bytes = engine.table_bytes();
        }
        prepared.engine = Some(engine);
        Ok(found)
    }

    /// The entry is out of the cache meanwhile, and goes back only after a success: an interrupted search gives a poor plan.
    pub fn run(mut self, cache: &mut Cache, mut run: Run, monitor: Option<&mut Monitoring>) -> Result<NewResults> {
        // A checkpoint or ranks have their say in the plan, and the caches of ranks may differ.
        let is_cached = monitor.as_ref().is_none_or(|monitor| !monitor.is_long());
        let out = run.results.as_mut().filter(|results| results.count() > 0).map(|results| results.view_mut(0));
        let (out, operands) = (out.as_ref().map(|out| out.shared()), run.operands);
        let hash = self.request.hash_with(operands, out);
        let serves = |entry: &CacheEntry| matches!(&entry.kept, Kept::Prepared(kept) if entry.request == self.request && views(operands).map(|view| view.shape()).eq(&kept.shapes));
        let mut entry = match is_cached.then(|| cache.plans.remove(hash)).flatten().filter(|entry| serves(entry)) {
            Some(entry) => entry,
            None => {
                let prepared = Monitoring::together(monitor.as_deref(), || self.prepare(operands, out))?;
                CacheEntry::new(&self.request, Kept::Prepared(prepared))
            }
        };
        let Kept::Prepared(prepared) = &mut entry.kept else { unreachable!("it was checked or made just now") };
        let found = self.run_prepared(cache, prepared, run, monitor)?;
        if is_cached {
            cache.plans.insert(hash, entry);
        }
        Ok(found)
    }
}
