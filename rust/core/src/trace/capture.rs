//! The time and the length on the wire of each packet in a pcap or pcapng file.

use pcap_parser::nom::{Err, Needed};
use pcap_parser::{Block, InterfaceDescriptionBlock, PcapError, PcapHeader};

use crate::error::{Error, Result};

/// Wireshark's limit on a pcapng block. A longer record is a damaged length field.
const LONGEST_RECORD: usize = 16 << 20;
const SECTION_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// The block that held a packet in pcapng's first drafts.
const OBSOLETE_PACKET: u32 = 2;

type Parsed<'a, T> = std::result::Result<(&'a [u8], T), Err<PcapError<&'a [u8]>>>;

/// How an interface counts time.
#[derive(Clone, Copy)]
struct Clock {
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Clock {
    /// pcap-parser 0.17 refuses resolutions that are powers of two, and reads every offset as
    /// little-endian, so both are decoded here.
    fn of(interface: &InterfaceDescriptionBlock, is_big_endian: bool) -> Option<Self> {
        let base: u64 = if interface.if_tsresol < 0x80 { 10 } else { 2 };
        let offset = interface.if_tsoffset;
        Some(Self {
            ticks_per_second: base.checked_pow(u32::from(interface.if_tsresol & 0x7f))?,
            offset_seconds: if is_big_endian {
                offset.swap_bytes()
            } else {
                offset
            },
        })
    }
}

#[derive(Default)]
enum Format {
    #[default]
    Unknown,
    Pcap(PcapHeader),
    Pcapng {
        is_big_endian: bool,
    },
}

/// A capture that is fed piece by piece, and keeps no payload.
#[derive(Default)]
pub struct Capture {
    /// Seconds since the whole second of the first packet, so that a double keeps nanoseconds.
    pub times: Vec<f64>,
    /// Bytes on the wire, however few of them were captured.
    pub sizes: Vec<f64>,
    format: Format,
    clocks: Vec<Clock>,
    first_second: Option<i128>,
    pending: Vec<u8>,
    /// Where in the file the next record begins.
    position: usize,
}

impl Capture {
    /// Reads the records that `piece` completes.
    pub fn feed(&mut self, piece: &[u8]) -> Result<()> {
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend_from_slice(piece);
        let mut rest = &pending[..];
        while let Some(after) = self.record(rest)? {
            self.position += rest.len() - after.len();
            rest = after;
        }
        self.pending = rest.to_vec();
        Ok(())
    }

    /// Fails if the file has ended inside a record.
    pub fn finish(&self) -> Result<()> {
        match self.pending.len() {
            0 => Ok(()),
            left => Err(self.fault(&format!(
                "the capture is cut off {left} bytes into this record; copy the file again, or \
                 keep only its first {} bytes",
                self.position
            ))),
        }
    }

    fn fault(&self, cause: &str) -> Error {
        Error::Invalid(match self.position {
            0 => format!("the file's header: {cause}"),
            byte => format!("packet {}, at byte {byte}: {cause}", self.times.len() + 1),
        })
    }

    /// None until more bytes have come.
    fn whole<'a, T>(&self, parsed: Parsed<'a, T>) -> Result<Option<(&'a [u8], T)>> {
        match parsed {
            Ok(found) => Ok(Some(found)),
            Err(Err::Incomplete(Needed::Size(more))) if more.get() > LONGEST_RECORD => {
                Err(self.fault("the capture is damaged: this record claims to be over 16 MiB long"))
            }
            Err(Err::Incomplete(_)) => Ok(None),
            Err(_) => {
                Err(self.fault("the capture is damaged: this is not a pcap or pcapng record"))
            }
        }
    }

    /// Reads one record; the bytes after it.
    fn record<'a>(&mut self, bytes: &'a [u8]) -> Result<Option<&'a [u8]>> {
        match &self.format {
            Format::Pcapng { is_big_endian } => self.block(bytes, *is_big_endian),
            Format::Unknown if bytes.starts_with(&SECTION_MAGIC) => self.block(bytes, false),
            Format::Unknown => {
                let Some((rest, header)) = self.whole(pcap_parser::parse_pcap_header(bytes))?
                else {
                    return Ok(None);
                };
                self.format = Format::Pcap(header);
                Ok(Some(rest))
            }
            Format::Pcap(header) => {
                let parsed = if header.is_bigendian() {
                    pcap_parser::parse_pcap_frame_be(bytes)
                } else if header.is_modified_format() {
                    pcap_parser::parse_pcap_frame_modified(bytes)
                } else {
                    pcap_parser::parse_pcap_frame(bytes)
                };
                let Some((rest, frame)) = self.whole(parsed)? else {
                    return Ok(None);
                };
                let digits = if header.is_nanosecond_precision() {
                    9
                } else {
                    6
                };
                let clock = Clock {
                    ticks_per_second: 10_u64.pow(digits),
                    offset_seconds: frame.ts_sec.into(),
                };
                // Some writers round a fraction up to a whole second.
                if u64::from(frame.ts_usec) > clock.ticks_per_second {
                    return Err(self.fault("the capture is damaged: this record has no valid time"));
                }
                self.packet(clock, frame.ts_usec.into(), frame.origlen)?;
                Ok(Some(rest))
            }
        }
    }

    fn block<'a>(&mut self, bytes: &'a [u8], is_big_endian: bool) -> Result<Option<&'a [u8]>> {
        let parsed = if is_big_endian {
            pcap_parser::parse_block_be(bytes)
        } else {
            pcap_parser::parse_block_le(bytes)
        };
        let Some((rest, block)) = self.whole(parsed)? else {
            return Ok(None);
        };
        match block {
            Block::SectionHeader(section) => {
                let is_big_endian = section.big_endian();
                self.format = Format::Pcapng { is_big_endian };
                self.clocks.clear();
            }
            Block::InterfaceDescription(interface) => {
                let clock = Clock::of(&interface, is_big_endian);
                let clock = clock.ok_or_else(|| self.fault("an interface has no valid clock"))?;
                self.clocks.push(clock);
            }
            Block::EnhancedPacket(packet) => {
                let clock = self.clocks.get(packet.if_id as usize).copied();
                let clock = clock.ok_or_else(|| self.fault("its interface is not described"))?;
                let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
                self.packet(clock, ticks, packet.origlen)?;
            }
            Block::SimplePacket(_) => return Err(self.fault("this packet has no time stamp")),
            Block::Unknown(other)
                if [other.block_type, other.block_type.swap_bytes()].contains(&OBSOLETE_PACKET) =>
            {
                return Err(self.fault("this is an obsolete block; save the capture again"));
            }
            _ => {}
        }
        Ok(Some(rest))
    }

    fn packet(&mut self, clock: Clock, ticks: u64, length: u32) -> Result<()> {
        if length == 0 {
            return Err(self.fault("the capture is damaged: this packet has a length of 0"));
        }
        let second = i128::from(clock.offset_seconds) + i128::from(ticks / clock.ticks_per_second);
        let fraction = (ticks % clock.ticks_per_second) as f64 / clock.ticks_per_second as f64;
        let first = *self.first_second.get_or_insert(second);
        self.times.push((second - first) as f64 + fraction);
        self.sizes.push(length.into());
        Ok(())
    }
}
