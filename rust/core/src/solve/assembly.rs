//! What each dense front of an elimination is made of, found before any arithmetic.
//!
//! Away from its edges and thresholds, a queue's chain looks the same at every length. So many
//! blocks of a dissection have the very same front, and one elimination serves them all. For a
//! single long queue this amounts to cyclic reduction, whose cost is logarithmic in the length.

use rustc_hash::FxHashMap;

use super::dissection::Dissection;
use super::system::Pattern;
use crate::control::Control;
use crate::error::Result;

const BLOCKS_PER_CHECK: usize = 256;

/// A front, with its states numbered from 0: the pivots, then the later states that they touch.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Recipe {
    pub size: usize,
    /// The bits of each pivot's leak or outflow.
    pub diagonal: Vec<u64>,
    /// From, to, and the bits of the weight.
    pub links: Vec<(u32, u32, u64)>,
    /// The recipes of the blocks that hand it their remainders.
    pub children: Vec<u32>,
    /// The numbers here of the states of those remainders, one child after another.
    pub inherited: Vec<u32>,
}

/// One block's front.
pub(super) struct Front {
    pub recipe: u32,
    /// Where its states end in [`Assembly::members`].
    pub end: usize,
}

pub struct Assembly {
    pub(super) order: Vec<u32>,
    /// Each comes after its children.
    pub(super) recipes: Vec<Recipe>,
    pub(super) fronts: Vec<Front>,
    /// The states of each front, by their places in the order.
    pub(super) members: Vec<u32>,
}

impl Assembly {
    pub fn new(
        dissection: &Dissection,
        pattern: &Pattern,
        weight: impl Fn(usize) -> f64,
        diagonal: &[f64],
        control: &Control,
    ) -> Result<Self> {
        let Dissection { order, blocks } = dissection;
        let mut links = Links::new(pattern, order, weight);
        let mut numbers: FxHashMap<Recipe, u32> = FxHashMap::default();
        let (mut fronts, mut members) = (Vec::<Front>::new(), Vec::new());
        // The fronts whose remainders are still to be taken, each with where those begin.
        let mut open: Vec<(usize, usize)> = Vec::new();
        // For each place: the last block that has met it, and its number there.
        let mut local = vec![(u32::MAX, 0); order.len()];
        let mut recipe = Recipe::default();
        for (index, block) in blocks.iter().enumerate() {
            if index.is_multiple_of(BLOCKS_PER_CHECK) {
                control.check()?;
            }
            let first = members.len();
            let mut number = |place: u32, members: &mut Vec<u32>| {
                let known = &mut local[place as usize];
                if known.0 != index as u32 {
                    *known = (index as u32, (members.len() - first) as u32);
                    members.push(place);
                }
                known.1
            };
            for place in block.pivots.clone() {
                number(place as u32, &mut members);
            }
            recipe.children.clear();
            recipe.inherited.clear();
            for (child, rest) in open.drain(open.len() - block.children..) {
                recipe.children.push(fronts[child].recipe);
                for at in rest..fronts[child].end {
                    recipe.inherited.push(number(members[at], &mut members));
                }
            }
            recipe.links.clear();
            for place in block.pivots.clone() {
                for link in links.sorted(place) {
                    let [from, to] = [link.from, link.to].map(|end| number(end, &mut members));
                    recipe.links.push((from, to, link.weight));
                }
            }
            let states = order[block.pivots.clone()].iter();
            recipe.diagonal.clear();
            (recipe.diagonal).extend(states.map(|&state| diagonal[state as usize].to_bits()));
            recipe.size = members.len() - first;
            let known = numbers.get(&recipe).copied().unwrap_or_else(|| {
                numbers.insert(recipe.clone(), numbers.len() as u32);
                numbers.len() as u32 - 1
            });
            open.push((index, first + block.pivots.len()));
            fronts.push(Front {
                recipe: known,
                end: members.len(),
            });
        }
        let mut recipes: Vec<_> = numbers.into_iter().collect();
        recipes.sort_unstable_by_key(|&(_, number)| number);
        Ok(Self {
            order: order.clone(),
            recipes: recipes.into_iter().map(|(recipe, _)| recipe).collect(),
            fronts,
            members,
        })
    }

    /// The multiply-adds of the elimination, and of two solves with its factors.
    pub fn work(&self) -> f64 {
        let eliminations = self.recipes.iter().map(|recipe| {
            let (size, rest) = (recipe.size as f64, recipe.rest() as f64);
            (size.powi(3) - rest.powi(3)) / 3.0 + size * size
        });
        let entries = |front: &Front| self.recipes[front.recipe as usize].entries() as f64;
        eliminations.sum::<f64>() + 2.0 * self.fronts.iter().map(entries).sum::<f64>()
    }

    /// About the memory that the elimination takes.
    pub fn bytes(&self) -> usize {
        let largest = self.recipes.iter().map(|recipe| recipe.size).max();
        let entries: usize = self.recipes.iter().map(Recipe::entries).sum();
        size_of::<f64>() * (entries + 3 * largest.unwrap_or(0).pow(2))
    }
}

impl Recipe {
    pub fn pivots(&self) -> usize {
        self.diagonal.len()
    }

    /// The states that it leaves behind.
    pub fn rest(&self) -> usize {
        self.size - self.pivots()
    }

    /// The size of its share of the factors.
    pub fn entries(&self) -> usize {
        self.pivots() * (self.size + self.rest())
    }
}

#[derive(Clone, Copy, Default)]
struct Link {
    from: u32,
    to: u32,
    weight: u64,
}

/// The weights between places in the order, grouped by the earlier of their two ends.
struct Links {
    starts: Vec<u32>,
    links: Vec<Link>,
}

impl Links {
    fn new(pattern: &Pattern, order: &[u32], weight: impl Fn(usize) -> f64) -> Self {
        let mut places = vec![0; order.len()];
        for (place, &state) in order.iter().enumerate() {
            places[state as usize] = place as u32;
        }
        let places = &places;
        let ends = || {
            (0..pattern.len()).flat_map(move |state| {
                let link = move |at| (at, places[pattern.from[at] as usize], places[state]);
                pattern.entries(state).map(link)
            })
        };
        let mut starts = vec![0; order.len() + 2];
        ends().for_each(|(_, from, to)| starts[from.min(to) as usize + 2] += 1);
        for place in 1..starts.len() {
            starts[place] += starts[place - 1];
        }
        let mut links = vec![Link::default(); pattern.from.len()];
        ends().for_each(|(entry, from, to)| {
            let (next, weight) = (
                &mut starts[from.min(to) as usize + 1],
                weight(entry).to_bits(),
            );
            links[*next as usize] = Link { from, to, weight };
            *next += 1;
        });
        Self { starts, links }
    }

    /// Those of one place, in an order that does not depend on where in the chain it lies.
    fn sorted(&mut self, place: usize) -> &[Link] {
        let own = &mut self.links[self.starts[place] as usize..self.starts[place + 1] as usize];
        own.sort_by_key(|link| (link.from < link.to, link.weight));
        own
    }
}
