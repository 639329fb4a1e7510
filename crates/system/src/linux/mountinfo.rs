//! The kernel's table of mounts.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// The fifth field of each line, in which a backslash and three octal digits stand for a byte.
pub fn points_in(table: &[u8]) -> impl Iterator<Item = PathBuf> {
    let fields =
        table.split(|byte| *byte == b'\n').filter_map(|line| line.split(|byte| *byte == b' ').nth(4));
    fields.filter_map(|field| {
        let mut pieces = field.split(|byte| *byte == b'\\');
        let mut path = pieces.next()?.to_vec();
        for piece in pieces {
            let (digits, rest) = piece.split_at_checked(3)?;
            path.push(u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok()?);
            path.extend(rest);
        }
        Some(OsString::from_vec(path).into())
    })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn mount_points_are_read_with_their_escapes() {
        let table =
            b"21 1 8:1 / / rw - ext4 /dev/a rw\n36 21 8:1 /b /srv/my\\040images rw - ext4 /dev/a rw\n";
        assert_eq!(points_in(table).collect::<Vec<_>>(), [Path::new("/"), Path::new("/srv/my images")]);
    }
}
