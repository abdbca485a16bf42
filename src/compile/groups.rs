//! Terms as programs. All run as one graph where they can. Under a memory limit they are parted into groups that fit,
//! and a term that does not fit alone is sliced, or makes its intermediates again for its gradients.

use super::costly::warn_if_costly;
use super::fitting::{STEP_MULTIPLICATIONS, choose_slices};
use super::limit::{lower_freely, lower_within, reference_bytes, working_bytes};
use super::lower::StepWork;
use super::target::Target;
use crate::cancel::unless_interrupted;
use crate::graph::{Backward, Graph, PlannedTerm};
use crate::runtime::Program;
use crate::{Count, Error, Plan, Result};

/// The carries of a term's gradients may take this share of the limit, and so may that of a term with windows.
pub(super) const CARRY_SHARE: f64 = 0.25;
/// How often the groups are fitted again to what their tables leave of the limit.
const REFITS: usize = 4;
/// The most bytes by which converting may pass a limit that plain arrays would meet. It takes a few small buffers.
const MOST_FOR_CONVERTING: u64 = 256 << 10;

pub(crate) struct Group {
    pub target: Target,
    pub program: Program,
    /// Under a limit, the estimates that the program was chosen by.
    pub works: Option<Vec<StepWork>>,
    /// For a term that was fitted alone, its plan with the slices that the program has.
    pub plan: Option<Plan>,
}

/// How the slices are chosen under a limit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Slices<'a> {
    /// As few as fit on this machine.
    Fewest,
    /// For a single term: as few as fit on every machine, so that machines agree on them.
    Portable,
    /// For a single term: exactly those of this plan.
    Given(&'a Plan),
    /// For a single term: this plan's, even if that leaves no room for a carry, as the first release's slices do not.
    Stored(&'a Plan),
    /// For a single term without slices: it gets none, even if it then does not fit.
    Never,
}

/// The bytes of programs that run in turn, and so share their arenas and buffers.
pub(crate) fn bytes_together<'a>(programs: impl Iterator<Item = &'a Program>) -> u64 {
    let add = |(own, shared): (u64, u64), program: &Program| {
        (own + working_bytes(program) - program.passing_bytes(), shared.max(program.passing_bytes()))
    };
    let (own, shared) = programs.fold((0, 0), add);
    own + shared
}

pub(crate) struct Grouping<'a> {
    /// Gives a graph its arrays and kernels.
    pub target: &'a dyn Fn(Graph) -> Target,
    pub in_place: bool,
    pub slices: Slices<'a>,
}

/// The multiplications of all slices, and the starts of their steps.
pub(crate) fn work(graph: &Graph) -> Count {
    graph.multiplications() + graph.slices() * Count::from(graph.steps().count() * STEP_MULTIPLICATIONS)
}

impl Grouping<'_> {
    /// The term with its intermediates made again, in the parts that hold least memory.
    fn remaking(&self, term: &PlannedTerm) -> Option<PlannedTerm> {
        let (backward, peak) =
            (term.backward.as_ref()?, |term: &PlannedTerm| term.graph(self.in_place).peak_elements().to_f64());
        let (whole, least) = (peak(term), term.plan.largest_intermediate().to_f64());
        let parts = std::iter::successors(Some(whole / 2.0), |most| {
            Some(most / 2.0).filter(|half| (least / 4.0..*most).contains(half))
        });
        let terms = parts.map(|most| PlannedTerm {
            backward: Some(Backward { remade: Some(most), ..backward.clone() }),
            ..term.clone()
        });
        terms
            .map(|term| (peak(&term), term))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .filter(|best| best.0 < whole)
            .map(|best| best.1)
    }

    /// The target for one term in the slices of its own plan.
    fn target_of(&self, term: &PlannedTerm, limit: Option<u64>) -> Target {
        let mut target = (self.target)(term.graph(self.in_place));
        if let Some(limit) = limit.filter(|_| term.backward.is_some() || target.may_have_windows()) {
            target.carry_room = CARRY_SHARE * limit as f64 / target.graph.writes().len() as f64;
        }
        target
    }

    fn sliced(&self, term: &PlannedTerm, limit: u64) -> Result<(Target, Plan)> {
        let target = self.target_of(term, Some(limit));
        choose_slices(&target, &term.plan, limit, &term.plan.cuts()).map(|plan| (target.sliced_like(&plan), plan))
    }

    fn alone(&self, term: &PlannedTerm, limit: u64) -> Result<Group> {
        let held = self.sliced(term, limit);
        let repeats_nothing = |(target, _): &(Target, Plan)| work(&target.graph) <= work(&term.graph(self.in_place));
        let remade = self.remaking(term).filter(|_| !held.as_ref().is_ok_and(repeats_nothing));
        let (target, plan) = match (held, remade.map(|term| self.sliced(&term, limit))) {
            (Ok(held), Some(Ok(remade))) if work(&remade.0.graph) < work(&held.0.graph) => remade,
            (Err(_), Some(Ok(remade))) => remade,
            (held, _) => held?,
        };
        let too_tight = || Error::parameter("memory limit", "the plan's slices need more than it");
        let group = fitting(target, limit).ok_or_else(too_tight)?;
        group.works.iter().for_each(|works| warn_if_costly(&group.target, &term.plan, limit, works));
        Ok(Group { plan: Some(plan), ..group })
    }

    fn parted(&self, terms: &[PlannedTerm], limit: u64, groups: &mut Vec<Group>) -> Result<()> {
        let is_whole = self.slices == Slices::Fewest && terms.iter().all(|term| term.plan.sliced().is_empty());
        match (
            is_whole.then(|| fitting((self.target)(PlannedTerm::shared_graph(terms, self.in_place)), limit)).flatten(),
            terms,
        ) {
            (Some(group), _) => groups.push(group),
            (None, [term]) => groups.push(self.alone(term, limit)?),
            (None, _) => terms.chunks(terms.len().div_ceil(2)).try_for_each(|half| self.parted(half, limit, groups))?,
        }
        Ok(())
    }

    fn within(&self, terms: &[PlannedTerm], limit: u64) -> Result<Vec<Group>> {
        let (mut each, mut least) = (limit, u64::MAX);
        for _ in 0..REFITS {
            let mut groups = Vec::new();
            match self.parted(terms, each, &mut groups) {
                Err(Error::MemoryLimit { .. }) if each < limit => break,
                outcome => outcome?,
            }
            let bytes = bytes_together(groups.iter().map(|group| &group.program));
            if bytes <= limit {
                return Ok(groups);
            }
            let largest = groups.iter().map(|group| working_bytes(&group.program)).max().unwrap_or(0);
            (each, least) = (largest.saturating_sub(bytes - limit), least.min(bytes));
        }
        Err(Error::MemoryLimit { limit, smallest: least })
    }

    /// The second release copied arrays outside the limit where they are now converted, and the limits that it took must
    /// still be taken.
    fn within_or_converting(&self, terms: &[PlannedTerm], limit: u64) -> Result<Vec<Group>> {
        let found = self.within(terms, limit);
        let Err(Error::MemoryLimit { smallest, .. }) = found else { return found };
        let Target { operands, results, .. } = self.target_of(&terms[0], None);
        let readings = || operands.iter().chain(&*results).map(|layout| layout.reading);
        let converts = readings().any(|reading| reading.stored.is_some() || reading.is_streamed);
        let on_copies = Grouping { target: &|graph| (self.target)(graph).on_copies(), ..*self };
        let is_slight = smallest.saturating_sub(limit) <= MOST_FOR_CONVERTING;
        if !converts || !is_slight || on_copies.within(terms, limit).is_err() {
            return found;
        }
        log::warn!("converting the arrays takes {smallest} bytes, which is more than the memory limit of {limit}");
        self.within(terms, smallest)
    }

    pub fn groups(&self, terms: &[PlannedTerm], limit: Option<u64>) -> Result<Vec<Group>> {
        if let ([term], Slices::Given(plan) | Slices::Stored(plan)) = (terms, self.slices) {
            let mut target = self.target_of(term, limit).sliced_like(plan);
            let group = match limit {
                None => Group { program: lower_freely(&mut target)?, target, works: None, plan: None },
                Some(limit) => {
                    let reason = "with these arrays' strides, the plan's slices need more than it";
                    fitting(target.clone(), limit)
                        .or_else(|| matches!(self.slices, Slices::Stored(_)).then(|| as_stored(&target, limit))?)
                        .ok_or_else(|| Error::parameter("memory limit", reason))?
                }
            };
            return Ok(vec![Group { plan: Some(plan.clone()), ..group }]);
        }
        if let ([term], Slices::Never, Some(limit)) = (terms, self.slices, limit) {
            let target = self.target_of(term, None);
            let group = fitting(target.clone(), limit);
            unless_interrupted()?;
            let smallest = || reference_bytes(&target, false, u64::MAX).min().unwrap_or(u64::MAX);
            return Ok(vec![group.ok_or_else(|| Error::MemoryLimit { limit, smallest: smallest() })?]);
        }
        if let Some(limit) = limit.filter(|_| !terms.is_empty()) {
            return self.within_or_converting(terms, limit);
        }
        let lower = |graph: Graph| {
            let mut target = (self.target)(graph);
            Ok(Group { program: lower_freely(&mut target)?, target, works: None, plan: None })
        };
        PlannedTerm::graphs(terms, self.in_place).into_iter().map(lower).collect()
    }
}

/// The program for stored slices that do not fit. The first release left no room for a carry. The second left none for
/// converting or scaling operands, since it copied them outside the limit, so that room may now come on top.
fn as_stored(target: &Target, limit: u64) -> Option<Group> {
    let roomier = |target: Target| {
        lower_within(&target.on_copies(), limit)?;
        std::iter::successors(Some(limit), |limit| limit.checked_mul(2))
            .find_map(|limit| fitting(target.clone(), limit))
    };
    [f64::INFINITY, 0.0].into_iter().find_map(|carry_room| roomier(Target { carry_room, ..target.clone() }))
}

fn fitting(target: Target, limit: u64) -> Option<Group> {
    lower_within(&target, limit).map(|lowered| Group {
        target,
        program: lowered.program,
        works: Some(lowered.works),
        plan: None,
    })
}
