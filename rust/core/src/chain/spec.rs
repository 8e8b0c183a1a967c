//! A network as plain data: nodes by index, rates per unit of time.

use serde::Deserialize;

use crate::error::{Result, require};

/// Outside arrivals, Markov-modulated; Poisson has one phase.
#[derive(Debug, Clone, Deserialize)]
pub struct Arrivals {
    /// The arrival rate in each phase.
    pub rates: Vec<f64>,
    /// The rate from phase to phase; the diagonal is zero.
    pub switch_rates: Vec<Vec<f64>>,
    /// The stationary law of the phase.
    pub stationary: Vec<f64>,
}

/// The shape of a service time: a phase-type law of mean 1; exponential has one phase.
#[derive(Debug, Clone, Deserialize)]
pub struct Service {
    /// The law of the first phase.
    pub initial: Vec<f64>,
    /// The rate from phase to phase; the diagonal is zero.
    pub switch_rates: Vec<Vec<f64>>,
    /// The rate at which service ends from each phase.
    pub exit_rates: Vec<f64>,
}

/// A slowdown rule. It turns on when `watch` holds `threshold` jobs, and off
/// when it has fallen to `resume`, which is `threshold - 1` without hysteresis.
#[derive(Debug, Clone, Deserialize)]
pub struct Rule {
    pub watch: usize,
    pub threshold: i32,
    pub resume: i32,
    pub service_rate: f64,
}

impl Rule {
    /// Whether the lengths alone leave open if the rule is on.
    pub fn has_memory(&self) -> bool {
        self.resume < self.threshold - 1
    }
}

/// One queue with its servers.
#[derive(Debug, Clone, Deserialize)]
pub struct Node {
    pub arrivals: Arrivals,
    pub service: Service,
    pub service_rate: f64,
    pub servers: i32,
    pub capacity: Option<i32>,
    /// Destinations with their positive probabilities.
    pub routes: Vec<(usize, f64)>,
    /// The probability of leaving the network after service.
    pub exit: f64,
    pub rules: Vec<Rule>,
}

impl Node {
    /// An M/M/1 queue that every job leaves after service.
    pub fn markovian(arrival_rate: f64, service_rate: f64) -> Self {
        Self {
            arrivals: Arrivals {
                rates: vec![arrival_rate],
                switch_rates: vec![vec![0.0]],
                stationary: vec![1.0],
            },
            service: Service {
                initial: vec![1.0],
                switch_rates: vec![vec![0.0]],
                exit_rates: vec![1.0],
            },
            service_rate,
            servers: 1,
            capacity: None,
            routes: Vec::new(),
            exit: 1.0,
            rules: Vec::new(),
        }
    }

    /// The same node, sending a further share of its jobs to `destination`.
    pub fn routing(mut self, destination: usize, probability: f64) -> Self {
        self.routes.push((destination, probability));
        self.exit -= probability;
        self
    }

    /// Checks what indexing relies on; the library has checked the meaning.
    pub(super) fn validate(&self, nodes: usize) -> Result<()> {
        let square = |rows: &[Vec<f64>], size: usize| {
            size > 0 && rows.len() == size && rows.iter().all(|row| row.len() == size)
        };
        let (arrivals, service) = (&self.arrivals, &self.service);
        require(
            square(&arrivals.switch_rates, arrivals.rates.len())
                && arrivals.stationary.len() == arrivals.rates.len()
                && square(&service.switch_rates, service.initial.len())
                && service.exit_rates.len() == service.initial.len(),
            "a node's phase tables differ in size",
        )?;
        require(self.servers > 0, "a node has no server")?;
        require(
            self.routes.iter().all(|&(to, _)| to < nodes)
                && self.rules.iter().all(|rule| rule.watch < nodes),
            "a route or rule names a node that does not exist",
        )
    }
}
