//! What a call chooses besides its notation, and the plan that this stands for.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::{Arc, LazyLock};

use rustc_hash::FxBuildHasher;

use super::order::Order;
use crate::array::Layout;
use crate::compile::order_for_streams;
use crate::error::require;
use crate::exec::{Monitoring, Search};
use crate::kernel::ElementType;
use crate::search::FirstOrder;
use crate::simplify::{Decision, When};
use crate::{Error, Network, Plan, Result, Semiring, Settings};

/// Where the order comes from, if not from the default search.
#[derive(Debug, PartialEq)]
pub(super) enum Ordering {
    /// From the user's optimizer, which a cache knows only by this number.
    Searched(u64),
    Path(Vec<Vec<usize>>),
    /// A plan with the hash of its steps and slices, which would take as long to find as a small call takes.
    Plan {
        plan: Plan,
        hash: u64,
    },
}

// With this, two `Arc`s of one ordering are found equal without comparing it.
impl Eq for Ordering {}

impl Ordering {
    pub fn of_plan(plan: &Plan) -> Ordering {
        Ordering::Plan { plan: plan.clone(), hash: FxBuildHasher.hash_one((plan.pairs(), plan.cuts())) }
    }

    /// The pairs of a path or a plan that suits the network, unless it has slices.
    pub fn pairs(&self, network: &Network) -> Option<Vec<[usize; 2]>> {
        match self {
            Ordering::Path(path) => Plan::from_path(network, path).ok().map(|plan| plan.pairs()),
            Ordering::Plan { plan, .. } => {
                (plan.sliced().is_empty() && plan.network().inputs() == network.inputs()).then(|| plan.pairs())
            }
            Ordering::Searched(_) => None,
        }
    }
}

impl Hash for Ordering {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self {
            Ordering::Searched(number) => number.hash(hasher),
            Ordering::Path(path) => path.hash(hasher),
            Ordering::Plan { hash, .. } => hash.hash(hasher),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) struct Choices {
    pub order: Order,
    pub settings: Settings,
    /// Whether to simplify. `None` does so where it pays.
    pub simplify: Option<bool>,
    pub is_strict: bool,
    #[cfg(feature = "sparse")]
    pub sparse_output: Option<bool>,
    pub ordering: Option<Arc<Ordering>>,
}

/// The layouts of a call's arrays.
pub(super) struct ArrayLayouts {
    pub operands: Vec<Layout>,
    pub result: Layout,
}

/// The choices of a call without options.
pub(super) static DEFAULT_CHOICES: LazyLock<Choices> = LazyLock::new(Choices::default);

impl Choices {
    /// Whether the order itself is given, rather than a way to find it.
    pub fn has_order(&self) -> bool {
        matches!(self.ordering.as_deref(), Some(Ordering::Path(_) | Ordering::Plan { .. }))
    }

    pub fn parse(&self, equation: &str, shapes: &[&[usize]]) -> Result<Network> {
        let network = Network::parse(equation, shapes)?;
        self.is_strict.then(|| network.refuse_stretching()).transpose().map(|_| network)
    }

    /// Whether to try simplifying the network.
    pub fn simplifying(&self, network: &Network) -> Result<Decision> {
        let reason = "a path or a plan is for the network as it is, so it cannot go with simplifying";
        require(self.simplify != Some(true) || !self.has_order(), "order", reason)?;
        let when = match (self.simplify, self.ordering.as_deref()) {
            (Some(true), _) => When::Always,
            (None, None) => When::IfPromising,
            (None, Some(Ordering::Searched(_))) => When::IfLong,
            _ => When::Never,
        };
        Ok(Decision::new(network, when, self.settings.memory_limit))
    }

    /// Whether this error may only mean that the user's optimizer knows the network as it was given, and no smaller one.
    /// If the user has not asked for simplifying, the call then goes on without.
    pub fn gives_up_simplifying(&self, error: &Error) -> bool {
        let is_about_order = matches!(error, Error::Path { .. } | Error::Label { .. } | Error::Parameter { .. });
        self.simplify.is_none() && self.ordering.is_some() && is_about_order
    }

    pub fn in_semiring(&self, semiring: Semiring) -> Choices {
        Choices { settings: self.settings.clone().semiring(semiring), ..self.clone() }
    }

    /// The choices for a run that shares their memory limit with so many other bytes.
    pub fn beside(&self, bytes: u64) -> Choices {
        let mut choices = self.clone();
        choices.settings.memory_limit = self.settings.memory_limit.map(|limit| limit.saturating_sub(bytes));
        choices
    }

    /// The plan for a network, whose first order may be known. The default search refuses one that is far beyond reach,
    /// takes a checkpoint's plan if there is one, suits any streams among the `arrays`, and slices for ranks.
    pub fn plan(
        &self,
        search: &Search,
        network: &Network,
        first: Option<FirstOrder>,
        element: ElementType,
        arrays: Option<ArrayLayouts>,
        monitor: Option<&Monitoring>,
    ) -> Result<Plan> {
        let (context, limit) = (self.settings.context(element)?, self.settings.memory_limit);
        let find = |ranks: usize| match self.ordering.as_deref() {
            Some(Ordering::Path(path)) => Plan::from_path(network, path),
            Some(Ordering::Plan { plan, .. }) => plan.for_network(network),
            Some(Ordering::Searched(_)) => search.plan(network, None, context, limit),
            None => monitor.and_then(|monitor| monitor.saved_plan(network, element)).map(Ok).unwrap_or_else(|| {
                let mut plan = search.plan(network, network.first_within_reach(first.clone())?, context, limit)?;
                if let Some((ArrayLayouts { operands, result }, limit)) = arrays.as_ref().zip(limit) {
                    plan = order_for_streams(plan, operands, result, context, limit)?;
                }
                Ok(if ranks > 1 { plan.spread(ranks) } else { plan })
            }),
        };
        monitor.map_or_else(|| find(1), |monitor| monitor.shared_plan(network, &find))
    }
}
