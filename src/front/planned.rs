//! The one pipeline: from a request to its network, simplified where that pays, to a plan, an engine and its run.

use std::borrow::Cow;

use super::cache::{Cache, CacheEntry, Kept, Prepared};
use super::choices::{ArrayLayouts, Choices};
use super::order::Order;
use super::request::{Exponents, Notation, Request, Wanted};
use crate::array::{Array, Both, Factors, Layout, Operands, Results, View, views};
use crate::compile::check_result;
use crate::error::require;
use crate::exec::{
    Coefficients, Description, Engine, Job, Monitoring, Scaled, ScaledOperands, Search, ShiftedTerm, admit,
    admit_coefficient, by_shifting, check_cotangent, check_destinations, check_wrt,
};
use crate::inference::run_stripped;
use crate::runtime::Run;
use crate::search::FirstOrder;
use crate::simplify::{Decision, Goal, Policy, Purpose, Reduced, Scalars, Smaller};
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
    pub fn instead(&self, network: Network, choices: Choices) -> Call<'a> {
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
            gradients.iter().try_for_each(|wanted| check_wrt(&wanted.wrt, shapes.len()))?;
            let (expected, has_value) =
                (network.output_shape(), gradients.as_ref().is_none_or(|wanted| wanted.has_value));
            check_result(&expected, element.size, out.is_none() && has_value)?;
            if let Some(out) = out.filter(|out| has_value && out.shape() != expected) {
                return Err(Error::ShapeMismatch { operand: None, expected, found: out.shape().to_vec() });
            } else if gradients.as_ref().is_none_or(|wanted| wanted.may_be_simplified(network, choices)) {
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
            Some(Wanted { wrt, has_value, .. }) => job.with_gradients(wrt, *has_value),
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
        let (choices, is_long) = (&self.request.choices, monitor.as_ref().is_some_and(|monitor| monitor.is_long()));
        // A limit has no room for the powers, and a checkpoint is a sum of logarithms.
        if choices.settings.memory_limit.is_some() || is_long || self.request.exponents != Exponents::Kept {
            return Ok(None);
        }
        let (threads, term) = (choices.settings.context(self.request.element)?.threads, ShiftedTerm::of(network));
        admit(Semiring::LogSumExp, operands)?;
        let values = by_shifting(&[term], &views(operands).collect::<Vec<_>>(), threads, &mut |powers| {
            let mut call = Call {
                first: self.first.clone(),
                ..self.instead(network.clone(), choices.in_semiring(Semiring::SumProduct))
            };
            call.request.exponents = Exponents::StrippedOrGivenUp;
            call.run(cache, Run::new(powers), monitor.as_deref_mut())
        })?;
        Ok(values.and_then(|mut values| values.pop()))
    }

    /// What simplifying leaves of the network, if that is tried and pays.
    fn smaller(
        &self,
        policy: &Policy,
        network: &Network,
        operands: &dyn Operands,
        monitor: Option<&Monitoring>,
    ) -> Result<Option<Smaller>> {
        let Request { choices, element, exponents, gradients, .. } = &self.request;
        let (semiring, limit) = (choices.settings.semiring, choices.settings.memory_limit);
        let is_other = |network: &Network| monitor.is_some_and(|monitor| monitor.resumes_another(network, *element));
        // The checkpoints of these hold no plan that would say which network they are for, or are for the original.
        let is_left =
            monitor.is_some_and(Monitoring::is_long) && (gradients.is_some() || semiring == Semiring::LogSumExp);
        // The second release simplified whatever the limit, and a checkpoint for another network may be one of its own.
        if is_left || !(is_other(network) || policy.fits(limit)) {
            return Ok(None);
        }
        let purpose = gradients.as_deref().map_or(Purpose::Value, |wanted| Purpose::Gradients {
            wrt: &wanted.wrt,
            is_on_support: wanted.is_on_support,
        });
        let scalars = if *exponents == Exponents::Kept { Scalars::Spread } else { Scalars::PowerAside };
        let goal = Goal { semiring, scalars, purpose };
        let found = Monitoring::together(monitor, || match policy.is_promising(operands, goal) {
            true => admit(semiring, operands).and_then(|()| policy.apply(operands, goal)),
            false => Ok(None),
        })?;
        // A run that began on the original goes on there.
        Ok(found.filter(|smaller| choices.simplify == Some(true) || !is_other(&smaller.reduced.network)))
    }

    /// Contracts the smaller network that simplifying has left of `network`.
    fn simplified(
        &self,
        cache: &mut Cache,
        network: &Network,
        Smaller { reduced, first }: Smaller,
        mut run: Run,
        monitor: Option<&mut Monitoring>,
    ) -> Result<NewResults> {
        // A checkpoint's slices may have been fitted to the whole limit.
        let bytes = if monitor.as_ref().is_some_and(|monitor| monitor.is_long()) { 0 } else { reduced.bytes() };
        let (Reduced { network: left, arrays, aside, selections, .. }, order) = (reduced, self.request.choices.order);
        let choices = Choices { simplify: Some(false), ..self.request.choices.beside(bytes) };
        let mut call = Call { first, cotangent: self.cotangent, ..self.instead(left, choices) };
        let mut destinations = None;
        if let Some(wanted) = &mut call.request.gradients {
            self.cotangent.iter().try_for_each(|own| check_cotangent(own.shape(), &network.output_shape()))?;
            let shapes: Vec<&[usize]> = wanted.wrt.iter().map(|&at| run.operands.view(at).shape()).collect();
            destinations = run.results.take();
            destinations.iter_mut().try_for_each(|results| check_destinations(*results, shapes.iter().copied()))?;
            wanted.wrt = (arrays.len() - selections.len()..arrays.len()).collect();
            // Short floats are rounded only once they are back in their places.
            call.request.element = call.request.element.computed();
        }
        let found = call.run(cache, Run { operands: &arrays, ..run.borrowed() }, monitor);
        let Some(mut found) = found.map_err(|error| error.beside(bytes))? else { return Ok(None) };

        for (result, selection) in found.iter_mut().rev().zip(selections.iter().rev()) {
            result.mantissa = selection.carry_back(result.mantissa.view())?;
            if self.request.exponents != Exponents::Kept
                && result.normalize()?
                && self.request.exponents == Exponents::StrippedOrGivenUp
            {
                return Ok(None);
            }
        }
        if let Some(results) = destinations {
            return overwrite(results, found.into_iter().map(|result| result.mantissa)).map(|()| Some(Vec::new()));
        }
        let is_like_operands = order == Order::LikeOperands && self.request.gradients.is_none();
        for result in &mut found {
            result.multiply_by_two_to(aside.power)?;
            let layout: Option<Layout> = is_like_operands.then(|| order.layout(network, run.operands));
            if let Some(layout) = layout.filter(|layout| !result.mantissa.view().has_layout(layout)) {
                result.mantissa = Array::copy_as(result.mantissa.view(), &layout)?;
            }
        }
        Ok(Some(found))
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
        if let Some(network) = &prepared.network {
            if semiring == Semiring::LogSumExp
                && self.request.gradients.is_none()
                && let Some(mut mantissa) = self.shifted(cache, network, run.operands, monitor.as_deref_mut())?
            {
                let Some(results) = run.results else { return Ok(Some(vec![Scaled { mantissa, exponent: 0 }])) };
                results.view_mut(0).accumulate(mantissa.view_mut(), run.factors, semiring)?;
                return Ok(Some(Vec::new()));
            }
            if let Some(policy) = &prepared.policy
                && let Some(smaller) = self.smaller(policy, network, run.operands, monitor.as_deref())?
            {
                match self.simplified(cache, network, smaller, run.borrowed(), monitor.as_deref_mut()) {
                    Err(error) if self.request.choices.gives_up_simplifying(&error) => {}
                    outcome => return outcome,
                }
            }
        }
        let mut engine = match prepared.engine.take() {
            Some(engine) => engine,
            None => Box::new(Engine::new(self.job(prepared, &mut run, monitor.as_deref())?)),
        };
        let found = engine.in_memory(&mut cache.memory, |engine| self.on_engine(engine, run.borrowed(), monitor))?;
        prepared.keep(engine);
        Ok(found)
    }

    /// Takes the call's entry out of the cache, or makes one.
    pub fn look_up(
        &mut self,
        cache: &mut Cache,
        operands: &dyn Operands,
        out: Option<View>,
        monitor: Option<&Monitoring>,
    ) -> Result<Lookup> {
        // A checkpoint or ranks have their say in the plan, and the caches of ranks may differ.
        let hash = monitor.is_none_or(|monitor| !monitor.is_long()).then(|| self.request.hash_with(operands, out));
        let serves = |entry: &CacheEntry| {
            let Kept::Prepared(kept) = &entry.kept else { return false };
            entry.request == self.request && views(operands).map(|view| view.shape()).eq(&kept.shapes)
        };
        let entry = match hash.and_then(|hash| cache.plans.remove(hash)).filter(|entry| serves(entry)) {
            Some(entry) => entry,
            None => {
                let prepared = Monitoring::together(monitor, || self.prepare(operands, out))?;
                CacheEntry::new(&self.request, Kept::Prepared(prepared))
            }
        };
        Ok(Lookup { entry, hash })
    }

    pub fn run(mut self, cache: &mut Cache, mut run: Run, monitor: Option<&mut Monitoring>) -> Result<NewResults> {
        let out = run.results.as_mut().filter(|results| results.count() > 0).map(|results| results.view_mut(0));
        let lookup = self.look_up(cache, run.operands, out.as_ref().map(|out| out.shared()), monitor.as_deref())?;
        lookup.with_prepared(cache, |cache, prepared| self.run_prepared(cache, prepared, run, monitor))
    }
}

/// A call's entry while it is out of the cache.
pub(super) struct Lookup {
    entry: Box<CacheEntry>,
    /// `None` if it is not to be kept.
    hash: Option<u64>,
}

impl Lookup {
    /// The entry goes back only after a success: an interrupted search gives a poor plan.
    pub fn with_prepared<R>(
        mut self,
        cache: &mut Cache,
        work: impl FnOnce(&mut Cache, &mut Prepared) -> Result<R>,
    ) -> Result<R> {
        let Kept::Prepared(prepared) = &mut self.entry.kept else { unreachable!("it was checked or made as such") };
        let found = work(cache, prepared)?;
        if let Some(hash) = self.hash {
            cache.plans.insert(hash, self.entry);
        }
        Ok(found)
    }
}

/// Copies new results to the caller's arrays, which must have their shapes.
pub(super) fn overwrite(results: &mut dyn Results, found: impl Iterator<Item = Array>) -> Result<()> {
    let copy = |(at, mut array): (usize, Array)| {
        results.view_mut(at).accumulate(array.view_mut(), Factors::OVERWRITE, Semiring::SumProduct)
    };
    Ok(found.enumerate().try_for_each(copy)?)
}
