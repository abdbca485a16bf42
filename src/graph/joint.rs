//! Orders for several terms, chosen so that they have steps in common.
//!
//! Terms that differ in few operands, such as a state's local expectation values, all follow one tree of what they
//! have in common, which each enters from where it differs. Its edges are then contracted at most once in each
//! direction, however many the terms are. Other terms try starting with the steps that earlier ones have made.

use rustc_hash::{FxHashMap, FxHashSet};

use super::build::{Builder, Seen};
use super::term::Input;
use crate::search::PartialPlan;
use crate::{Network, Plan, Result};

/// The most operands of a term in which every pair is looked up among the steps so far.
const MOST_LOOKED_UP: usize = 12;
/// If one tree makes all terms cost less than this share of what they would apart, their own orders are not searched.
const CLEAR_GAIN: f64 = 0.25;

pub(crate) struct Unplanned<'a> {
    pub network: &'a Network,
    pub inputs: &'a [Input],
    /// The order, if the user has chosen it.
    pub given: Option<&'a Plan>,
}

/// Finds an order for a network, whose operands are constant or not.
type OrderSearch<'a> = &'a dyn Fn(&Network, &[bool]) -> Result<Plan>;

/// An operand by what it is, and by how many like it come before it in its term.
type Role = (Input, usize);

/// For each axis, a hash of the roles and axes that share its label.
type Bonds = Vec<u64>;

impl Unplanned<'_> {
    fn roles(&self) -> Vec<Role> {
        let mut counts = FxHashMap::<Input, usize>::default();
        self.inputs
            .iter()
            .map(|&input| (input, *counts.entry(input).and_modify(|count| *count += 1).or_default()))
            .collect()
    }

    fn bonds(&self) -> Vec<Bonds> {
        use std::hash::BuildHasher;
        let mut hashes = vec![0u64; self.network.sizes().len()];
        self.network.output().iter().for_each(|&label| hashes[label] = 1);
        for (role, axes) in self.roles().into_iter().zip(self.network.inputs()) {
            for (axis, &label) in axes.iter().enumerate() {
                hashes[label] =
                    hashes[label].wrapping_add(rustc_hash::FxBuildHasher.hash_one((role, axis)).swap_bytes());
            }
        }
        self.network.inputs().iter().map(|axes| axes.iter().map(|&label| hashes[label]).collect()).collect()
    }

    fn constants(&self, is_constant: &[bool]) -> Vec<bool> {
        self.inputs.iter().map(|input| is_constant[input.array]).collect()
    }
}

/// The bonds that each role has in most terms, if that is more than one.
fn usual_bonds(terms: &[Unplanned]) -> FxHashMap<Role, Bonds> {
    let mut counts = FxHashMap::<(Role, Bonds), usize>::default();
    let mut usual = FxHashMap::<Role, (usize, Bonds)>::default();
    for (role, bonds) in terms.iter().flat_map(|term| term.roles().into_iter().zip(term.bonds())) {
        let count = *counts.entry((role, bonds.clone())).and_modify(|count| *count += 1).or_insert(1);
        if count > usual.get(&role).map_or(1, |(most, _)| *most) {
            usual.insert(role, (count, bonds));
        }
    }
    usual.into_iter().map(|(role, (_, bonds))| (role, bonds)).collect()
}

/// A tree without a root, whose leaves are roles.
struct Common {
    roles: Vec<Role>,
    neighbours: Vec<Vec<usize>>,
}

impl Common {
    fn new(roles: Vec<Role>, pairs: &[[usize; 2]]) -> Common {
        let mut neighbours = vec![Vec::new(); roles.len()];
        for pair in pairs {
            let made = neighbours.len();
            pair.iter().for_each(|&child| neighbours[child].push(made));
            neighbours.push(pair.to_vec());
        }
        Common { roles, neighbours }
    }

    /// Contracts the term's operands along every branch of the tree whose bonds are all the usual ones.
    fn follow<'a>(
        &self,
        term: &Unplanned<'a>,
        usual: &FxHashMap<Role, Bonds>,
        is_constant: &[bool],
    ) -> PartialPlan<'a> {
        let mut partial = PartialPlan::new(term.network, term.constants(is_constant));
        let operands: FxHashMap<Role, usize> = term.roles().into_iter().zip(0..).collect();
        let bonds = term.bonds();
        // A role that the term lacks has left its neighbours with other bonds, so it need not count itself.
        let differs = |role: &Role| {
            operands.get(role).is_some_and(|&at| usual.get(role).is_some_and(|usual| *usual != bonds[at]))
        };
        let root = self.roles.iter().position(differs).unwrap_or(self.neighbours.len() - 1);

        let (mut visits, mut next) = (vec![(root, root)], 0);
        while let Some(&(node, from)) = visits.get(next) {
            visits.extend(self.neighbours[node].iter().filter(|&&other| other != from).map(|&other| (other, node)));
            next += 1;
        }
        // For each node, the tensor of the branch beyond it, and whether that branch is still the common one.
        let (mut tensors, mut is_common) = (vec![None; self.neighbours.len()], vec![true; self.neighbours.len()]);
        for &(node, from) in visits.iter().rev() {
            if let Some(role) = self.roles.get(node) {
                (tensors[node], is_common[node]) =
                    (operands.get(role).copied().filter(|_| usual.contains_key(role)), !differs(role));
                continue;
            }
            let beyond = || self.neighbours[node].iter().copied().filter(move |&other| other != from);
            is_common[node] = beyond().all(|other| is_common[other]);
            if is_common[node] {
                tensors[node] = beyond().filter_map(|other| tensors[other]).reduce(|a, b| partial.contract(a, b));
            }
        }
        partial
    }
}

/// The term's operands, contracted for as long as the builder has some step already.
fn reuse<'a>(builder: &mut Builder, term: &Unplanned<'a>, is_constant: &[bool]) -> PartialPlan<'a> {
    let (mut partial, start) =
        (PartialPlan::new(term.network, term.constants(is_constant)), builder.begin(term.network));
    let mut seen: Vec<Seen> = builder.leaves(term.network.inputs(), term.inputs, start);
    loop {
        let living = partial.living();
        let pairs = living.iter().enumerate().flat_map(|(at, &a)| living[..at].iter().map(move |&b| [a, b]));
        let existing = |[a, b]: [usize; 2]| {
            let kept: Vec<usize> = partial.kept(a, b).into_iter().map(|label| label + start).collect();
            Some((builder.existing(&[&seen[a], &seen[b]], &kept)?, [a, b]))
        };
        let found = pairs.filter_map(existing).min_by_key(|(made, _)| builder.names(made).len());
        let Some((made, [a, b])) = found else { return partial };
        partial.contract(a, b);
        seen.push(made);
    }
}

/// The multiplications of the terms together.
fn total(terms: &[Unplanned], plans: &[Plan]) -> f64 {
    let mut builder = Builder::new(true);
    terms.iter().zip(plans).for_each(|(term, plan)| drop(builder.forward(plan, term.inputs)));
    builder.multiplications_since(0)
}

/// Each term's own best order, or one that starts with earlier steps if that adds less.
fn one_by_one(terms: &[Unplanned], is_constant: &[bool], search: OrderSearch) -> Result<Vec<Plan>> {
    let (mut builder, mut plans) = (Builder::new(true), Vec::new());
    for term in terms {
        let constants = term.constants(is_constant);
        let mut plan = term.given.map_or_else(|| search(term.network, &constants), |plan| Ok(plan.clone()))?;
        let first = builder.tensors();
        // What constants save is not in this count, so with them the search has the last word.
        if first > 0 && term.given.is_none() && term.inputs.len() <= MOST_LOOKED_UP && !constants.contains(&true) {
            let other = reuse(&mut builder, term, is_constant).finish(search)?;
            let mut added = |plan: &Plan| {
                builder.forward(plan, term.inputs);
                let added = builder.multiplications_since(first);
                builder.undo_since(first);
                added
            };
            if added(&other) < added(&plan) {
                plan = other;
            }
        }
        builder.forward(&plan, term.inputs);
        plans.push(plan);
    }
    Ok(plans)
}

/// A plan for each term. `is_constant` has an entry for each array.
pub(crate) fn plan_together(terms: &[Unplanned], is_constant: &[bool], search: OrderSearch) -> Result<Vec<Plan>> {
    if let [term] = terms {
        return Ok(vec![
            term.given.map_or_else(|| search(term.network, &term.constants(is_constant)), |plan| Ok(plan.clone()))?,
        ]);
    }
    let usual = usual_bonds(terms);
    let usual_roles =
        |term: &&Unplanned| term.roles().iter().filter(|role| usual.contains_key(role)).collect::<FxHashSet<_>>().len();
    let Some(model) = terms.iter().rev().max_by_key(usual_roles).filter(|model| usual_roles(model) > 2) else {
        return one_by_one(terms, is_constant, search);
    };
    let tree =
        model.given.map_or_else(|| search(model.network, &model.constants(is_constant)), |plan| Ok(plan.clone()))?;
    let common = Common::new(model.roles(), &tree.pairs());
    let follow = |term: &Unplanned| match term.given {
        Some(plan) => Ok(plan.clone()),
        None => common.follow(term, &usual, is_constant).finish(search),
    };
    let followed: Vec<Plan> = terms.iter().map(follow).collect::<Result<_>>()?;
    let (cost, alike) =
        (total(terms, &followed), terms.iter().filter(|term| 2 * usual_roles(term) > usual_roles(&model)));
    if cost <= CLEAR_GAIN * alike.count() as f64 * tree.multiplications().to_f64() {
        return Ok(followed);
    }
    let apart = one_by_one(terms, is_constant, search)?;
    Ok(if cost < total(terms, &apart) { followed } else { apart })
}
