//! What can be done to a lab, and undone.

use std::fmt;

use anyhow::Result;
use nix::sys::signal::Signal;

use crate::Lab;

/// A cut names the routers at the ends of a cable, and any other fault a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault<'a> {
    Cut(&'a str, &'a str),
    SilentCut(&'a str, &'a str),
    Kill(&'a str),
    /// In good order, by SIGTERM.
    Stop(&'a str),
    /// By SIGSTOP, so that its sockets stay open.
    Freeze(&'a str),
}

impl<'a> Fault<'a> {
    pub fn strike(self, lab: &mut Lab) -> Result<()> {
        match self {
            Self::Cut(a, b) => lab.cut(a, b),
            Self::SilentCut(a, b) => lab.cut_silently(a, b),
            Self::Kill(node) => lab.kill(node),
            Self::Stop(node) => lab.stop(node),
            Self::Freeze(node) => lab.signal(node, Signal::SIGSTOP),
        }
    }

    /// The routers trust the link or the router some seconds later.
    pub fn undo(self, lab: &mut Lab) -> Result<()> {
        match self {
            Self::Cut(a, b) | Self::SilentCut(a, b) => lab.mend(a, b),
            Self::Kill(node) | Self::Stop(node) => lab.start(node),
            Self::Freeze(node) => lab.signal(node, Signal::SIGCONT),
        }
    }

    /// The node that it takes away, if any.
    pub fn node(self) -> Option<&'a str> {
        match self {
            Self::Cut(..) | Self::SilentCut(..) => None,
            Self::Kill(node) | Self::Stop(node) | Self::Freeze(node) => Some(node),
        }
    }

    /// Whether nothing passes between these two routers.
    pub fn breaks(self, link: [&str; 2]) -> bool {
        match self {
            Self::Cut(a, b) | Self::SilentCut(a, b) => link == [a, b] || link == [b, a],
            Self::Kill(node) | Self::Stop(node) | Self::Freeze(node) => link.contains(&node),
        }
    }
}

impl fmt::Display for Fault<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cut(a, b) => write!(f, "cut {a} {b}"),
            Self::SilentCut(a, b) => write!(f, "cut {a} {b} silently"),
            Self::Kill(node) => write!(f, "kill {node}"),
            Self::Stop(node) => write!(f, "stop {node}"),
            Self::Freeze(node) => write!(f, "freeze {node}"),
        }
    }
}
