//! One first-come, first-served server, by Lindley's recursion.

use std::hint::select_unpredictable;

use crate::events::moves::SLACK;
use crate::events::state::earlier;
use crate::events::{Cause, Hooks, Net, Packet};

#[derive(Debug, Default)]
pub struct Stage {
    /// When the server has done all that it was given.
    free: f64,
    /// For each job that may still be here: the end of its service, and the sum of the sizes
    /// before it.
    jobs: Vec<(f64, f64)>,
    /// The sum of all their sizes.
    admitted: f64,
}

clone_by_field!(Stage {
    free,
    jobs,
    admitted
});

impl Stage {
    /// The jobs and the backlog at the end of the last block, if the node keeps count.
    pub fn held(&self) -> (u32, f64) {
        (self.jobs.len() as u32, self.admitted)
    }

    pub fn clear(&mut self) {
        (self.free, self.admitted) = (0.0, 0.0);
        self.jobs.clear();
    }

    pub fn shift(&mut self, by: f64) {
        self.free -= by;
        self.jobs.iter_mut().for_each(|job| job.0 -= by);
    }

    /// Turns the arrivals of a block that lasts until `end` into arrivals at their next nodes,
    /// and drops those that are lost.
    pub fn serve<H: Hooks>(
        &mut self,
        net: &Net,
        (at, is_followed): (usize, bool),
        end: f64,
        packets: &mut Vec<Packet>,
        hooks: &mut H,
    ) {
        let node = &net.nodes[at];
        let is_limited = node.buffer.is_finite() || node.capacity < i32::MAX as u32;
        let serve = match (is_followed, is_limited, node.is_link) {
            (true, _, _) => Self::recurse::<H, true, true, false>,
            (false, true, true) => Self::recurse::<H, false, true, true>,
            (false, false, true) => Self::recurse::<H, false, false, true>,
            (false, _, false) => Self::recurse::<H, false, true, false>,
        };
        let kept = serve(self, net, at, end, packets, hooks);
        packets.truncate(kept);
    }

    /// The hooks see all of a `FOLLOWED` node, only a `COUNTED` one knows what it holds, and a
    /// `LINK` is known to draw nothing.
    ///
    /// Jobs that have left are counted out only when an arrival seems not to fit. Most arrivals
    /// then make no comparison that the processor could guess wrong.
    #[inline(never)]
    fn recurse<H: Hooks, const FOLLOWED: bool, const COUNTED: bool, const LINK: bool>(
        &mut self,
        net: &Net,
        at: usize,
        end: f64,
        packets: &mut [Packet],
        hooks: &mut H,
    ) -> usize {
        let node = &net.nodes[at];
        let (pace, delay, tie) = (1.0 / node.rate, node.delay, net.tie(end));
        let (capacity, buffer) = (node.capacity as usize, node.buffer * (1.0 + SLACK));
        let (mut free, mut admitted, mut kept) = (self.free, self.admitted, 0);
        // The jobs here are `jobs[gone..count]`; one more entry closes them.
        let (mut gone, mut count) = (0, self.jobs.len());
        if COUNTED {
            self.jobs
                .resize(count + packets.len() + 1, (f64::INFINITY, admitted));
        }
        let jobs = &mut self.jobs[..];
        let leave =
            |jobs: &[(f64, f64)], gone: &mut usize, count: usize, now: f64, hooks: &mut H| {
                while jobs[*gone].0 <= now + tie {
                    *gone += 1;
                    if FOLLOWED {
                        let (left, backlog) = (jobs[*gone - 1].0, jobs[count].1 - jobs[*gone].1);
                        hooks.changed(earlier(left, now), at, (count - *gone) as u32, backlog);
                    }
                }
            };
        for next in 0..packets.len() {
            let mut packet = packets[next];
            let (now, size) = (packet.arrived, packet.size);
            if COUNTED {
                let fits = |gone: usize| {
                    count - gone < capacity && admitted - jobs[gone].1 + size <= buffer
                };
                if FOLLOWED || !fits(gone) {
                    leave(jobs, &mut gone, count, now, hooks);
                    if !fits(gone) {
                        hooks.lost(now, at, &packets[next], Cause::Full);
                        continue;
                    }
                }
            }
            // An end that coincides with this arrival moves to it, as in the event loop.
            let start = select_unpredictable(free > now + tie, free, now);
            let work = if LINK || node.is_link {
                size
            } else {
                hooks.service(start, at, &node.law, &packet)
            };
            free = start + work * pace;
            if COUNTED {
                admitted += size;
                jobs[count].0 = free;
                count += 1;
                jobs[count].1 = admitted;
            }
            if FOLLOWED {
                hooks.admitted(now, at, &packet);
                hooks.started(start, at, &packet);
                hooks.departed(free, at, &packet);
                hooks.changed(now, at, (count - gone) as u32, admitted - jobs[gone].1);
            }
            (packet.arrived, packet.waited) = (free + delay, packet.waited + (start - now));
            packet.hop += 1;
            packets[kept] = packet;
            kept += 1;
        }
        if COUNTED {
            leave(jobs, &mut gone, count, end, hooks);
            // Small sums keep their differences precise.
            let base = jobs[gone].1;
            self.jobs.truncate(count);
            self.jobs.drain(..gone);
            self.jobs.iter_mut().for_each(|job| job.1 -= base);
            self.admitted = admitted - base;
        }
        self.free = free;
        kept
    }
}
