//! Numbers the states of a chain in the order in which they are met.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxBuildHasher;

/// A set of states of one width, each with its index.
#[derive(Debug, Clone)]
pub struct States {
    width: usize,
    coordinates: Vec<i32>,
    indices: HashTable<u32>,
}

impl States {
    pub fn new(width: usize) -> Self {
        Self {
            width,
            coordinates: Vec::new(),
            indices: HashTable::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    pub fn clear(&mut self) {
        self.coordinates.clear();
        self.indices.clear();
    }

    #[inline]
    pub fn get(&self, index: u32) -> &[i32] {
        &self.coordinates[index as usize * self.width..][..self.width]
    }

    /// The index of `state`, and whether it is new.
    #[inline]
    pub fn insert(&mut self, state: &[i32]) -> (u32, bool) {
        let next = self.len() as u32;
        let stored = |index: &u32| &self.coordinates[*index as usize * self.width..][..self.width];
        let entry = self.indices.entry(
            FxBuildHasher.hash_one(state),
            |index| stored(index).iter().zip(state).all(|(a, b)| a == b),
            |index| FxBuildHasher.hash_one(stored(index)),
        );
        match entry {
            Entry::Occupied(found) => (*found.get(), false),
            Entry::Vacant(place) => {
                place.insert(next);
                self.coordinates.extend_from_slice(state);
                (next, true)
            }
        }
    }
}
