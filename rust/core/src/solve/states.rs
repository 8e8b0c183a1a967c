//! Numbered states, packed into as few bits as their coordinates need.

/// Where one coordinate lies in a packed state.
#[derive(Debug, Clone, Copy)]
struct Field {
    word: usize,
    shift: u32,
    mask: u32,
    bound: u32,
}

/// A list of states.
#[derive(Debug, Clone)]
pub struct States {
    fields: Vec<Field>,
    /// The first so many coordinates are queue lengths.
    lengths: usize,
    /// The most by which a step changes each of the first so many coordinates.
    jumps: Vec<i32>,
    words: usize,
    packed: Vec<u32>,
}

impl States {
    pub fn new(bounds: &[u32], lengths: usize, jumps: &[i32]) -> Self {
        let (mut word, mut shift) = (0, 0);
        let place = |&bound: &u32| {
            let bits = bound.max(1).ilog2() + 1;
            if shift + bits > u32::BITS {
                (word, shift) = (word + 1, 0);
            }
            shift += bits;
            Field {
                word,
                shift: shift - bits,
                mask: u32::MAX >> (u32::BITS - bits),
                bound,
            }
        };
        let fields = bounds.iter().map(place).collect();
        Self {
            fields,
            lengths,
            jumps: jumps.to_vec(),
            words: word + 1,
            packed: Vec::new(),
        }
    }

    /// An empty list for these states with some coordinates halved.
    pub fn coarser(&self, halved: &[bool]) -> Self {
        let bound = |(field, &halve): (&Field, &bool)| field.bound >> u32::from(halve);
        let bounds: Vec<u32> = self.fields.iter().zip(halved).map(bound).collect();
        let jump = |(&jump, &halve): (&i32, &bool)| if halve { (jump + 1) / 2 } else { jump };
        let jumps: Vec<i32> = self.jumps.iter().zip(halved).map(jump).collect();
        Self::new(&bounds, self.lengths, &jumps)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.packed.len() / self.words
    }

    pub fn width(&self) -> usize {
        self.fields.len()
    }

    pub fn lengths(&self) -> usize {
        self.lengths
    }

    pub fn jumps(&self) -> &[i32] {
        &self.jumps
    }

    #[inline]
    pub fn coordinate(&self, index: usize, coordinate: usize) -> i32 {
        let field = self.fields[coordinate];
        (self.packed[index * self.words + field.word] >> field.shift & field.mask) as i32
    }

    #[inline]
    pub fn read(&self, index: usize, state: &mut [i32]) {
        for (coordinate, value) in state.iter_mut().enumerate() {
            *value = self.coordinate(index, coordinate);
        }
    }

    #[inline]
    pub fn key(&self, index: usize) -> &[u32] {
        &self.packed[index * self.words..][..self.words]
    }
}

const VACANT: u32 = u32::MAX;
/// With this few coordinates, a region fills enough of its box for a slot per point of the
/// box, if there are at most so many.
const MOST_BOXED_WIDTH: usize = 3;
const MOST_POINTS: u32 = 1 << 28;

/// Numbers states in the order in which they are first seen.
pub struct Numbering {
    pub states: States,
    /// For a box, each point's number plus 1, or 0. Otherwise open addressing over the
    /// states' numbers, at most half full.
    slots: Vec<u32>,
    is_boxed: bool,
    count: u32,
    key: Vec<u32>,
}

impl Numbering {
    pub fn new(states: States) -> Self {
        let side = |points: u32, field: &Field| points.checked_mul(field.bound.checked_add(1)?);
        let points = (states.fields.iter().try_fold(1, side))
            .filter(|&points| points <= MOST_POINTS && states.width() <= MOST_BOXED_WIDTH);
        Self {
            key: vec![0; states.words],
            states,
            slots: points.map_or_else(|| vec![VACANT; 1 << 10], |points| vec![0; points as usize]),
            is_boxed: points.is_some(),
            count: 0,
        }
    }

    #[inline]
    pub fn number(&mut self, state: &[i32]) -> u32 {
        if !self.is_boxed {
            return self.hashed(state);
        }
        let place = |at: usize, (field, &value): (&Field, &i32)| {
            at * (field.bound as usize + 1) + value as usize
        };
        let point = self.states.fields.iter().zip(state).fold(0, place);
        if self.slots[point] == 0 {
            self.pack(state);
            self.states.packed.extend(self.key.iter().copied());
            self.count += 1;
            self.slots[point] = self.count;
        }
        self.slots[point] - 1
    }

    #[inline]
    fn pack(&mut self, state: &[i32]) {
        let (mut word, mut bits) = (0, 0);
        for (field, &value) in self.states.fields.iter().zip(state) {
            if field.word != word {
                self.key[word] = bits;
                (word, bits) = (field.word, 0);
            }
            bits |= (value as u32) << field.shift;
        }
        self.key[word] = bits;
    }

    #[inline]
    fn hashed(&mut self, state: &[i32]) -> u32 {
        self.pack(state);
        let mut slot = home(&self.key, self.slots.len());
        while self.slots[slot] != VACANT {
            let known = self.states.key(self.slots[slot] as usize);
            if known.iter().zip(&self.key).all(|(a, b)| a == b) {
                return self.slots[slot];
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.slots[slot] = self.count;
        self.states.packed.extend(self.key.iter().copied());
        self.count += 1;
        if 2 * self.count as usize > self.slots.len() {
            self.grow();
        }
        self.count - 1
    }

    #[cold]
    fn grow(&mut self) {
        let size = 2 * self.slots.len();
        self.slots.clear();
        self.slots.resize(size, VACANT);
        for index in 0..self.count {
            let mut slot = home(self.states.key(index as usize), size);
            while self.slots[slot] != VACANT {
                slot = (slot + 1) & (size - 1);
            }
            self.slots[slot] = index;
        }
    }
}

/// Fibonacci hashing into a table whose size is a power of two.
#[inline]
fn home(key: &[u32], size: usize) -> usize {
    let mix = |hash: u64, &word: &u32| {
        (hash.rotate_left(29) ^ u64::from(word)).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    };
    (key.iter().fold(0, mix) >> (u64::BITS - size.trailing_zeros())) as usize
}
