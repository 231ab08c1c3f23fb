//! What a lab is called, and how it is planned.

/// Long enough for routers that share a busy machine's CPUs not to take each other for dead.
const BFD_INTERVAL_MS: u16 = 500;
const PROTECT: &str = "--protect";

pub struct Options {
    /// Tells this lab from others on the machine.
    pub name: String,
    /// How many hosts stand behind each edge port.
    pub hosts: u8,
    /// Further arguments for `bier-pce plan`.
    pub plan: Vec<String>,
}

impl Options {
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), hosts: 1, plan: Vec::new() }
    }

    /// Has every port planned on af_xdp, in place of af_packet.
    pub fn on_af_xdp(mut self) -> Self {
        let options = ["core", "edge"].map(|role| format!("--{role}-device=net_af_xdp{{n}},iface={{iface}}"));
        self.plan.extend(options);
        self
    }

    /// Has BFD, LLDP and bypasses planned. BFD is slow, unless `plan` has a `--bfd-interval` already.
    pub fn protected(mut self) -> Self {
        let lacks = |name| !self.plan.iter().any(|option| option.starts_with(name));
        let interval = lacks("--bfd-interval").then(|| format!("--bfd-interval={BFD_INTERVAL_MS}"));
        let protect = lacks(PROTECT).then(|| PROTECT.to_owned());
        self.plan.extend(protect.into_iter().chain(interval));
        self
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.plan.iter().any(|option| option == PROTECT)
    }
}
