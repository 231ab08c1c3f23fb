//! The TCP MD5 signature option (RFC 2385) on Linux sockets.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};

use ipnet::IpNet;

/// The longest key that Linux takes, in bytes.
pub const MAX_KEY: usize = libc::TCP_MD5SIG_MAXKEYLEN;
const FLAG_PREFIX: u8 = 0x1;

/// `struct tcp_md5sig` of <linux/tcp.h>, with its `sockaddr_storage` as a family and bytes.
#[repr(C, align(8))]
struct Signature {
    family: libc::sa_family_t,
    address: [u8; 126],
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: libc::c_int,
    key: [u8; MAX_KEY],
}

/// Signs every segment to and from `peers` with `key`, and drops those that are not so signed.
///
/// Call it before connecting or listening. `ipv6_socket` is the socket's family: one of IPv6 can also
/// have IPv4 peers.
#[expect(unsafe_code, reason = "no kept library offers this socket option")]
pub fn set_key(socket: &impl AsFd, ipv6_socket: bool, peers: IpNet, key: &[u8]) -> io::Result<()> {
    // The kernel takes an empty key for an order to stop signing.
    if key.is_empty() || key.len() > MAX_KEY {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, format!("a key has 1 to {MAX_KEY} bytes")));
    }
    let mut signature = Signature {
        family: if ipv6_socket { libc::AF_INET6 } else { libc::AF_INET } as libc::sa_family_t,
        address: [0; 126],
        flags: FLAG_PREFIX,
        prefix_length: peers.prefix_len(),
        key_length: key.len() as u16,
        interface: 0,
        key: [0; MAX_KEY],
    };
    signature.key[..key.len()].copy_from_slice(key);
    // The address follows the port in `sockaddr_in`, and the port and flow label in `sockaddr_in6`.
    match (peers.addr(), ipv6_socket) {
        (IpAddr::V4(peer), false) => signature.address[2..6].copy_from_slice(&peer.octets()),
        (IpAddr::V4(peer), true) => signature.address[6..22].copy_from_slice(&peer.to_ipv6_mapped().octets()),
        (IpAddr::V6(peer), true) => signature.address[6..22].copy_from_slice(&peer.octets()),
        (IpAddr::V6(_), false) => return Err(io::Error::from_raw_os_error(libc::EAFNOSUPPORT)),
    }
    let (fd, length) = (socket.as_fd().as_raw_fd(), size_of::<Signature>() as libc::socklen_t);
    // SAFETY: `socket` keeps the descriptor open, and the kernel only reads `length` bytes of `signature`,
    // which has no padding and outlives the call.
    let result = unsafe {
        libc::setsockopt(fd, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, (&raw const signature).cast(), length)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn only_keys_that_sign_are_taken() {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let set = |peers: &str, length| set_key(&socket, false, peers.parse().unwrap(), &vec![b'k'; length]);
        assert!(set("127.0.0.1/32", 1).is_ok() && set("127.0.0.0/8", MAX_KEY).is_ok());
        assert!(set("127.0.0.1/32", 0).is_err() && set("127.0.0.1/32", MAX_KEY + 1).is_err());
        assert!(set("::1/128", 8).is_err());
    }
}
