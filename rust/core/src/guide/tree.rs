//! A splitting tree: one root and all its copies.
//!
//! A particle's score is its likelihood ratio times exp(V(here) − V(start)), which a
//! perfect V would hold at 1. A particle whose score has grown is split, and one whose
//! score has shrunk plays roulette; both keep the expected sum of the scores.

use super::walk::{Site, Walk};
use crate::budget::Budget;
use crate::error::Result;
use crate::random::Stream;

/// A weight window of about this ratio is the usual one in particle transport.
const SPLIT_ABOVE: f64 = 3.0;
const ROULETTE_BELOW: f64 = 1.0 / 3.0;
const MOST_COPIES: f64 = 64.0;
/// With this many coordinates of waiting particles in store, none is split.
const MOST_WAITING: usize = 1 << 22;

#[derive(Debug, Clone, Copy)]
pub struct Particle {
    pub score: f64,
    /// The time since the root began; kept only where there is a horizon.
    pub time: f64,
    /// The observer's own note, which copies inherit.
    pub mark: u32,
}

/// What is done with a tree's particles.
pub trait Observer {
    /// A particle stands at `site`, which may be at the goal.
    #[inline]
    fn visit(&mut self, _walk: &Walk, _site: &Site, _particle: &mut Particle) {}

    /// A particle has reached the goal at `state`, in time.
    fn hit(
        &mut self,
        state: &[i32],
        particle: &Particle,
        stream: &mut Stream,
        budget: &mut Budget,
    ) -> Result<()>;
}

/// Adds up the scores that reach the goal.
impl Observer for f64 {
    fn hit(
        &mut self,
        _: &[i32],
        particle: &Particle,
        _: &mut Stream,
        _: &mut Budget,
    ) -> Result<()> {
        *self += particle.score;
        Ok(())
    }
}

/// Follows a root from `site` until all its particles have ended, or the budget is spent.
/// The scores that reach the goal, times exp(V(site)) and for a finite horizon times
/// exp(discount · horizon), estimate the chance to get there in time.
pub fn follow(
    walk: &mut Walk,
    mut site: Site,
    horizon: f64,
    stream: &mut Stream,
    budget: &mut Budget,
    observer: &mut impl Observer,
) -> Result<()> {
    let width = walk.guide.chain.width();
    // Particles that wait their turn, each with the count of its copies; and their states.
    let (mut waiting, mut states) = (Vec::<(Particle, u32)>::new(), Vec::new());
    let mut particle = Particle {
        score: 1.0,
        time: 0.0,
        mark: 0,
    };
    observer.visit(walk, &site, &mut particle);
    loop {
        while site.exits > 0 {
            if horizon.is_finite() {
                particle.time += stream.exponential() / site.pace;
                if particle.time > horizon {
                    break;
                }
            }
            if !budget.spend()? {
                return Ok(());
            }
            let (next, factor) = walk.step(&site, stream.uniform());
            site = next;
            particle.score *= factor;
            observer.visit(walk, &site, &mut particle);
            if walk.is_goal(&site) {
                if horizon.is_finite() {
                    particle.score *=
                        (walk.guide.problem.discount * (particle.time - horizon)).exp();
                }
                observer.hit(walk.state(&site), &particle, stream, budget)?;
            } else if particle.score < ROULETTE_BELOW {
                if stream.uniform() >= particle.score {
                    break;
                }
                particle.score = 1.0;
            } else if particle.score > SPLIT_ABOVE && waiting.len() * width < MOST_WAITING {
                let copies = particle.score.floor().min(MOST_COPIES);
                particle.score /= copies;
                waiting.push((particle, copies as u32 - 1));
                states.extend_from_slice(walk.state(&site));
            }
        }
        let Some((next, copies)) = waiting.last_mut() else {
            return Ok(());
        };
        let from = states.len() - width;
        (particle, site) = (*next, walk.enter(&states[from..]));
        *copies -= 1;
        if *copies == 0 {
            waiting.pop();
            states.truncate(from);
        }
    }
}
