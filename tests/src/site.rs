//! A folder of images with its data folder beside it.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use fanlight_backend::{FolderStore, Stores};
use fanlight_model::{Manifest, SourceKey, Variant, layout};
use tempfile::TempDir;

use crate::process::{Server, program};

pub struct Site {
    pub root: TempDir,
}

impl Site {
    pub fn with(files: &[(&str, &[u8])]) -> Site {
        let site = Site { root: TempDir::new().unwrap() };
        fs::create_dir(site.images()).unwrap();
        files.iter().for_each(|(name, bytes)| site.write(name, bytes));
        site
    }

    pub fn images(&self) -> PathBuf {
        self.root.path().join("images")
    }

    pub fn data(&self) -> PathBuf {
        self.root.path().join("data")
    }

    /// Replaces a file in one step, as an upload to S3 does.
    pub fn write(&self, name: &str, bytes: &[u8]) {
        let (staging, path) = (self.root.path().join("staging"), self.images().join(name));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&staging, bytes).unwrap();
        fs::rename(staging, path).unwrap();
    }

    pub fn serve_command(&self, flags: &[&str]) -> Command {
        let mut command = program("fanlight");
        command
            .arg("serve")
            .arg(self.images())
            .arg("--data")
            .arg(self.data())
            .args(["--cache-size-bytes", "200MB"])
            .args(flags);
        command
    }

    pub fn serve(&self, flags: &[&str]) -> Server {
        Server::start(&mut self.serve_command(flags))
    }

    pub fn stores(&self) -> Stores {
        Stores {
            sources: Arc::new(FolderStore::read_only(&self.images()).unwrap()),
            variants: Arc::new(FolderStore::writable(&self.data().join("variants")).unwrap()),
        }
    }

    pub fn manifest_path(&self, key: &str) -> PathBuf {
        self.data().join("variants").join(layout::manifest(SourceKey::new(key).unwrap().id()))
    }

    pub fn manifest(&self, key: &str) -> Option<Manifest> {
        Some(Manifest::from_json(&fs::read(self.manifest_path(key)).ok()?).unwrap())
    }

    pub fn variant_path(&self, manifest: &Manifest, variant: &Variant) -> PathBuf {
        self.data().join("variants").join(layout::variant(manifest.key.id(), &variant.build, &variant.file))
    }

    /// How many variant files are stored, for all keys.
    pub fn stored_variants(&self) -> usize {
        let walk = walkdir::WalkDir::new(self.data().join("variants").join(layout::VARIANTS));
        walk.into_iter().flatten().filter(|entry| entry.file_type().is_file()).count()
    }
}
