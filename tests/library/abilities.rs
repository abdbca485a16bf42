//! Every ability through every entry point. What an entry point lacks, it refuses by name.

use std::time::Duration;

use einloom::{
    Cancel, Checkpoint, Error, Expression, InstructionSet, Monitor, Network, Options, Plan, Result, Semiring, Settings,
    Stripped, Term, interruptible,
};
use ndarray::ArrayD;
use num_complex::Complex64;

use crate::reference::{self, Number, assert_same, expected, rng};

const EQUATION: &str = "ab,bc,cd,da->ac";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    Call,
    ManyTerms,
    Contraction,
    Expression,
    Gradients,
}

pub const ENTRIES: [Entry; 5] =
    [Entry::Call, Entry::ManyTerms, Entry::Contraction, Entry::Expression, Entry::Gradients];

/// One contraction, as each entry point computes it.
pub struct Case<T> {
    plan: Plan,
    pub operands: Vec<ArrayD<T>>,
    settings: Settings,
}

impl<T: Number> Case<T> {
    /// Its label `b` is cut into `slices` blocks.
    pub fn new(settings: Settings, slices: usize) -> Self {
        let network = Network::parse(EQUATION, &[[5, 12], [12, 7], [7, 9], [9, 5]]).unwrap();
        let plan = network.plan().unwrap();
        let plan = if slices > 1 { plan.with_blocks(1, 12 / slices).unwrap() } else { plan };
        Case { plan, operands: reference::operands(&network, &mut rng(3)), settings }
    }

    pub fn expected(&self) -> ArrayD<Complex64> {
        expected(self.plan.network(), &self.operands)
    }

    fn options(&self) -> Options {
        Options::default().settings(self.settings.clone())
    }

    fn terms(&self) -> [[Term<T>; 1]; 1] {
        [[Term::planned(&self.plan, &[0, 1, 2, 3])]]
    }

    /// Its first operand is constant.
    fn expression(&self) -> Result<Expression<T>> {
        self.plan.expression().constant(0, &self.operands[0]).compile_with(&self.settings)
    }

    fn cotangents(&self) -> [ArrayD<T>; 1] {
        [ArrayD::ones(self.plan.network().output_shape())]
    }

    pub fn run(&self, entry: Entry) -> Result<ArrayD<T>> {
        let Case { plan, operands, settings } = self;
        match entry {
            Entry::Call => self.options().plan(plan).contract(EQUATION, operands),
            Entry::ManyTerms => Ok(self.options().contract_many(&self.terms(), operands)?.remove(0)),
            Entry::Contraction => plan.compile_with(settings)?.run(operands),
            Entry::Expression => Ok(self.expression()?.run(&operands[1..])?.remove(0)),
            Entry::Gradients => {
                Ok(plan.compile_gradients(&[1], settings)?.run(operands, &self.cotangents())?.values.remove(0))
            }
        }
    }

    fn run_stripped(&self, entry: Entry) -> Result<Stripped<T>> {
        let Case { plan, operands, settings } = self;
        match entry {
            Entry::Call => self.options().plan(plan).contract_stripped(EQUATION, operands),
            Entry::ManyTerms => Ok(self.options().contract_many_stripped(&self.terms(), operands)?.remove(0)),
            Entry::Contraction => plan.compile_with(settings)?.run_stripped(operands),
            Entry::Expression => Ok(self.expression()?.run_stripped(&operands[1..])?.remove(0)),
            Entry::Gradients => {
                Ok(plan.compile_gradients(&[1], settings)?.run_stripped(operands, &self.cotangents())?.values.remove(0))
            }
        }
    }

    /// `out = alpha * result + beta * out`
    fn accumulate(&self, entry: Entry, alpha: T, beta: T, out: &mut ArrayD<T>) -> Result<()> {
        let Case { plan, operands, settings } = self;
        match entry {
            Entry::Call => self.options().plan(plan).accumulate(alpha, EQUATION, operands, beta, out),
            // Its factors are its terms' coefficients, and the old result is one more operand.
            Entry::ManyTerms => {
                let terms = [Term::planned(plan, &[0, 1, 2, 3]).times(alpha), Term::new("ac->ac", &[4]).times(beta)];
                let with_old = [&operands[..], std::slice::from_ref(out)].concat();
                self.options().contract_many_into(&[terms], &with_old, &mut [out.view_mut()])
            }
            Entry::Contraction => plan.compile_with(settings)?.accumulate(alpha, operands, beta, out),
            Entry::Expression => self.expression()?.accumulate(alpha, &operands[1..], beta, &mut [out.view_mut()]),
            Entry::Gradients => {
                let (mut gradients, by_second) = (plan.compile_gradients(&[1], settings)?, operands[1].clone());
                gradients.accumulate(alpha, operands, &self.cotangents(), beta, &mut [out.view_mut()], &mut [by_second])
            }
        }
    }
}

/// Each entry point, with threads, an instruction set, a limit and slices, alone and together.
fn every_way() -> Vec<(Entry, Settings, usize)> {
    let usual = Settings::default;
    let portable = usual().instruction_set(InstructionSet::Portable);
    let settings = [usual(), usual().threads(1), portable.threads(2), usual().memory_limit(1 << 20).threads(3)];
    let ways = |entry| settings.iter().flat_map(move |own| [1, 4].map(|slices| (entry, own.clone(), slices)));
    ENTRIES.into_iter().flat_map(ways).collect()
}

#[test]
fn every_entry_point_takes_settings_slices_and_factors_in_every_type() {
    fn check<T: Number>() {
        for way in &every_way() {
            let (entry, settings, slices) = way.clone();
            let case = Case::<T>::new(settings, slices);
            assert_same(&case.run(entry).unwrap(), &case.expected(), way);
            let (alpha, beta) = (T::new(2, -1), T::new(-3, 1));
            let mut out: ArrayD<T> = reference::array(&[7, 5], &mut rng(1)).reversed_axes();
            let wanted = case.expected() * alpha.wide() + out.mapv(|old| old.wide() * beta.wide());
            case.accumulate(entry, alpha, beta, &mut out).unwrap();
            assert_same(&out, &wanted, way);
        }
    }
    check::<f32>();
    check::<f64>();
    check::<Complex64>();
    check::<i32>();
}

#[test]
fn every_entry_point_strips_the_exponent() {
    for way in &every_way() {
        let (entry, settings, slices) = way.clone();
        let mut case = Case::<f64>::new(settings, slices);
        let wanted = case.expected();
        case.operands.iter_mut().for_each(|operand| *operand *= 2f64.powi(600));
        let found = case.run_stripped(entry).unwrap();
        assert_same(&(found.mantissa * 2f64.powi((found.exponent - 2400) as i32)), &wanted, way);
    }
}

#[test]
fn every_entry_point_sums_in_logarithms() {
    for way in &every_way() {
        let (entry, settings, slices) = way.clone();
        let mut case = Case::<f64>::new(settings.semiring(Semiring::LogSumExp), slices);
        let powers: Vec<_> = case.operands.iter().map(|operand| operand.mapv(f64::exp)).collect();
        let wanted = expected(case.plan.network(), &powers).mapv(|sum| sum.re.ln() + 4000.0);
        case.operands.iter_mut().for_each(|operand| *operand += 1000.0);
        match case.run(entry) {
            Err(error) => assert!(entry == Entry::Gradients && error.to_string().contains("gradients"), "{error}"),
            Ok(found) => assert!((found - wanted).iter().all(|error| error.abs() < 1e-9), "{way:?}"),
        }
    }
}

#[test]
fn every_entry_point_reports_progress_is_cancelled_and_resumes() {
    for way in every_way().iter().filter(|(_, _, slices)| *slices > 1) {
        let (entry, settings, slices) = way.clone();
        let (case, folder) = (Case::<f64>::new(settings, slices), tempfile::tempdir().unwrap());
        for is_stripped in [false, true] {
            let run = || match is_stripped {
                true => case.run_stripped(entry).map(|found| found.mantissa * 2f64.powi(found.exponent as i32)),
                false => case.run(entry),
            };
            let file = folder.path().join(is_stripped.to_string());
            let monitor = || Monitor::<f64>::default().checkpoint(Checkpoint::new(&file).interval(Duration::MAX));
            let cancel = Cancel::default();
            let stop_halfway = |done, _| {
                if done == 2 {
                    cancel.cancel();
                }
            };
            let stopped = monitor().cancel(cancel.clone()).progress(stop_halfway).watch(run);
            assert!(matches!(stopped, Err(Error::Cancelled { done: 2, total: 4, .. })), "{way:?}: {stopped:?}");
            let mut reported = Vec::new();
            let found = monitor().progress(|done, _| reported.push(done)).watch(run).unwrap();
            assert_same(&found, &case.expected(), way);
            assert_eq!(reported, [2, 3, 4], "{way:?}");
        }
    }
}

#[test]
fn every_entry_point_is_interrupted() {
    for entry in ENTRIES {
        let case = Case::<f64>::new(Settings::default(), 4);
        let forever = || std::iter::repeat_with(|| case.run(entry)).try_for_each(|result| result.map(drop));
        assert_eq!(interruptible(|| true, forever), Err(Error::Interrupted), "{entry:?}");
        assert_same(&case.run(entry).unwrap(), &case.expected(), entry);
    }
}

#[cfg(target_pointer_width = "64")]
#[test]
fn every_entry_point_slices_what_no_machine_holds() {
    // Whole, the first two steps' results would take 2 TB each.
    let (equation, x) = ("i,j,i,j->", ndarray::Array1::linspace(0.0, 1.0, 1 << 19));
    let plan = Plan::from_path(&Network::parse(equation, &[x.shape(); 4]).unwrap(), &[[0, 1]; 3]).unwrap();
    let bytes = [
        plan.compile::<f64>().unwrap().working_memory(),
        plan.expression::<f64>().compile().unwrap().working_memory(),
        plan.compile_gradients::<f64>(&[0], &Settings::default()).unwrap().working_memory(),
    ];
    assert!(bytes.iter().all(|&bytes| bytes < 1 << 40), "{bytes:?}");
    // The call is not refused either, but would take minutes.
    let call = || Options::default().plan(&plan).contract(equation, &[&x; 4]);
    assert_eq!(interruptible(|| true, call), Err(Error::Interrupted));
}

#[test]
fn what_an_entry_point_lacks_is_refused_by_name() {
    let (case, folder) = (Case::<f64>::new(Settings::default(), 4), tempfile::tempdir().unwrap());
    let (operands, simplifying) = (&case.operands, Options::default().simplify(true));
    let saving = || Monitor::<f64>::default().checkpoint(Checkpoint::new(folder.path().join("saved")));
    let (mut contraction, mut out) = (case.plan.compile::<f64>().unwrap(), ArrayD::zeros(vec![5, 7]));
    let max_plus = Case::<f64>::new(Settings::default().semiring(Semiring::MaxPlus), 1);
    let mut refusals = vec![
        (simplifying.contract_many(&case.terms(), operands).map(drop), "not simplified"),
        (simplifying.clone().plan(&case.plan).contract(EQUATION, operands).map(drop), "cannot go with simplifying"),
        (Options::default().plan(&case.plan).contract_many(&case.terms(), operands).map(drop), "no one path or plan"),
        (saving().watch(|| contraction.add_slices(0..2, operands, &mut out)), "a range of slices"),
        (saving().watch(|| einloom::best_assignment("ab,bc,cd,da->", operands).map(drop)), "checkpoints"),
        (max_plus.run(Entry::Gradients).map(drop), "gradients"),
    ];
    #[cfg(feature = "exact")]
    refusals.push((saving().watch(|| einloom::contract_exact("->", &[ndarray::arr0(1)]).map(drop)), "checkpoints"));
    for entry in ENTRIES {
        refusals.push((max_plus.run_stripped(entry).map(drop), "max-plus"));
    }
    for entry in [Entry::Call, Entry::Contraction, Entry::Expression] {
        refusals.push((max_plus.accumulate(entry, 2.0, 3.0, &mut out), "factors"));
    }
    for (outcome, cause) in refusals {
        assert!(outcome.as_ref().is_err_and(|error| error.to_string().contains(cause)), "{cause}: {outcome:?}");
    }
}
