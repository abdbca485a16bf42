//! Generalized simulated annealing (Tsallis and Stariolo, 1996; Xiang and others, 1997) with a local search.

use std::f64::consts::{LN_2, PI};

use rand::RngExt;

use super::{Merger, Trials, equal_budget, require_range};
use crate::search::{Control, Optimizer, Rng, controls};
use crate::{Network, Plan, Result};

/// A jump is at most this long before it wraps round, so that it keeps some precision.
const LONGEST_JUMP: f64 = 1e8;

/// Anneals a key in `[0, 1]` for each bond; sorting the keys gives the sequence. It minimizes the logarithm of the cost.
///
/// At each temperature it first moves all keys at once, as many times as there are bonds, and then each key alone.
/// Whenever that finds a new best, a local search moves single bonds to other places, for as long as that helps.
///
/// One evaluation is the cost of a whole sequence. The default budget is the number of evaluations that
/// [`Lookahead`](super::Lookahead) would spend.
///
/// ```
/// use einloom::search::{Budget, DualAnnealing};
///
/// let annealing = DualAnnealing::default().seed(1).budget(Budget::evaluations(5000));
/// let plan = einloom::generate::lattice(&[3, 3], 2)?.optimize(&annealing)?;
/// assert_eq!(plan.report().and_then(|report| report.sequence()).map(<[_]>::len), Some(12));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct DualAnnealing {
    control: Control,
    initial_temperature: f64,
    restart_ratio: f64,
    visit: f64,
    accept: f64,
    local_search: bool,
}

controls!(DualAnnealing);

impl Default for DualAnnealing {
    fn default() -> Self {
        let control = Control::default();
        DualAnnealing {
            control,
            initial_temperature: 5230.0,
            restart_ratio: 2e-5,
            visit: 2.62,
            accept: -5.0,
            local_search: true,
        }
    }
}

impl DualAnnealing {
    /// The first temperature, from 0.01 to 50,000. The default is 5230.
    pub fn initial_temperature(self, initial_temperature: f64) -> Self {
        DualAnnealing { initial_temperature, ..self }
    }

    /// The search starts again when the temperature has fallen by this ratio, from 0 to 0.99. The default is 2e-5.
    pub fn restart_ratio(self, restart_ratio: f64) -> Self {
        DualAnnealing { restart_ratio, ..self }
    }

    /// The visiting parameter, from 1.01 to 2.99: the higher, the more long jumps. The default is 2.62.
    pub fn visit(self, visit: f64) -> Self {
        DualAnnealing { visit, ..self }
    }

    /// The acceptance parameter, from -10,000 to 0: the lower, the fewer uphill moves. The default is -5.
    pub fn accept(self, accept: f64) -> Self {
        DualAnnealing { accept, ..self }
    }

    /// Whether to search locally around each new best. It is on by default.
    pub fn local_search(self, local_search: bool) -> Self {
        DualAnnealing { local_search, ..self }
    }

    /// A draw from the visiting distribution, which is Student's t with `(3 - q) / (q - 1)` degrees of freedom,
    /// by Bailey's polar method.
    fn jump(&self, temperature: f64, rng: &mut Rng) -> f64 {
        let freedom = (3.0 - self.visit) / (self.visit - 1.0);
        let radius = (freedom * ((1.0 - rng.random::<f64>()).powf(-2.0 / freedom) - 1.0)).sqrt();
        let scale = temperature.powf(1.0 / (3.0 - self.visit)) / (3.0 - self.visit).sqrt();
        let jump = scale * radius * (2.0 * PI * rng.random::<f64>()).cos();
        if jump.abs() < LONGEST_JUMP { jump } else { rng.random() }
    }

    fn accepts(&self, rise: f64, temperature: f64, rng: &mut Rng) -> bool {
        let base = 1.0 - (1.0 - self.accept) * rise * LN_2 / temperature;
        rise <= 0.0 || (base > 0.0 && rng.random::<f64>() <= base.powf(1.0 / (1.0 - self.accept)))
    }
}

/// Keys, with the cost of the sequence that they stand for.
#[derive(Clone)]
struct Point {
    keys: Vec<f64>,
    cost: f64,
}

struct Walk<'a> {
    trials: Trials<'a>,
    rng: Rng,
    order: Vec<usize>,
    sequence: Vec<usize>,
}

impl Walk<'_> {
    fn evaluate(&mut self, keys: &[f64]) -> f64 {
        self.order.sort_unstable_by(|&a, &b| keys[a].total_cmp(&keys[b]).then(a.cmp(&b)));
        self.sequence.iter_mut().zip(&self.order).for_each(|(label, &at)| *label = self.trials.merger.bonds()[at]);
        self.trials.evaluate(&self.sequence)
    }

    /// Gives random bonds random new places, until several tries for each bond have brought no gain.
    fn descend(&mut self, point: &mut Point) {
        let (bonds, mut failures) = (point.keys.len(), 0);
        while failures < 4 * bonds && !self.trials.is_over() {
            let at = self.rng.random_range(0..bonds);
            let old = std::mem::replace(&mut point.keys[at], self.rng.random());
            let cost = self.evaluate(&point.keys);
            failures = if cost < point.cost - 1e-9 { 0 } else { failures + 1 };
            if cost <= point.cost { point.cost = cost } else { point.keys[at] = old }
        }
    }
}

impl Optimizer for DualAnnealing {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        require_range(self.initial_temperature, 0.01..=5e4, "initial temperature")?;
        require_range(self.restart_ratio, 0.0..=0.99, "restart ratio")?;
        require_range(self.visit, 1.01..=2.99, "visiting parameter")?;
        require_range(self.accept, -1e4..=0.0, "acceptance parameter")?;
        let merger = Merger::new(network)?;
        let bonds = merger.bonds().len();
        let trials = Trials::new(merger, self.control.meter(equal_budget(bonds)));
        let mut walk = Walk { trials, rng: self.control.rng(), order: (0..bonds).collect(), sequence: vec![0; bonds] };

        let cooling = |time: f64| (2f64.powf(self.visit - 1.0) - 1.0) / ((1.0 + time).powf(self.visit - 1.0) - 1.0);
        while !walk.trials.is_over() {
            let keys: Vec<f64> = (0..bonds).map(|_| walk.rng.random()).collect();
            let mut current = Point { cost: walk.evaluate(&keys), keys };
            let (mut best, mut keys) = (current.clone(), current.keys.clone());
            for time in (1..u32::MAX).map(f64::from).take_while(|&time| cooling(time) >= self.restart_ratio) {
                let (temperature, before) = (self.initial_temperature * cooling(time), best.cost);
                for turn in 0..2 * bonds {
                    if walk.trials.is_over() {
                        return walk.trials.finish(network);
                    }
                    keys.copy_from_slice(&current.keys);
                    let moved = if turn < bonds { 0..bonds } else { turn - bonds..turn - bonds + 1 };
                    keys[moved]
                        .iter_mut()
                        .for_each(|key| *key = (*key + self.jump(temperature, &mut walk.rng)).rem_euclid(1.0));
                    let cost = walk.evaluate(&keys);
                    if self.accepts(cost - current.cost, temperature / time, &mut walk.rng) {
                        std::mem::swap(&mut current.keys, &mut keys);
                        current.cost = cost;
                        if cost < best.cost {
                            best.clone_from(&current);
                        }
                    }
                }
                if self.local_search && best.cost < before {
                    walk.descend(&mut best);
                    current.clone_from(&best);
                }
            }
        }
        walk.trials.finish(network)
    }
}
