//! Asking the daemon, and printing in the form that the user chose.

use std::fmt::Display;
use std::path::PathBuf;

use anyhow::Result;
use bier_ops::socket::Client;
use bier_ops::write_stdout;
use bierd_api::Request;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) struct Daemon {
    pub(crate) socket: PathBuf,
    pub(crate) json: bool,
}

impl Daemon {
    pub(crate) fn call<Reply: DeserializeOwned>(&self, request: &Request) -> Result<Reply> {
        Ok(Client::connect(&self.socket)?.call(request)?)
    }

    /// Makes a request that has one reply, and prints that.
    pub(crate) fn print<Reply, Text>(
        &self,
        request: &Request,
        for_people: impl FnOnce(Reply) -> Text,
    ) -> Result<()>
    where
        Reply: Serialize + DeserializeOwned,
        Text: Display,
    {
        self.output(self.call(request)?, for_people)
    }

    /// Prints one line of JSON, or else the value as `for_people` puts it.
    pub(crate) fn output<T: Serialize, Text: Display>(
        &self,
        value: T,
        for_people: impl FnOnce(T) -> Text,
    ) -> Result<()> {
        if self.json {
            write_stdout(serde_json::to_string(&value)? + "\n")?;
        } else {
            write_stdout(for_people(value))?;
        }
        Ok(())
    }
}
