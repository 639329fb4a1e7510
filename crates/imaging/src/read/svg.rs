//! Parses and draws an SVG.

use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{ImageHrefResolver, Options, Resolvers, Tree};

use crate::failure::{Failure, contain};
use crate::pixels::{Pixels, Size};

pub(crate) fn parse(svg: &[u8]) -> Result<Tree, Failure> {
    // By default usvg would read any local file that the document names.
    let image_href = ImageHrefResolver {
        resolve_data: Box::new(|_, _, _, _| None),
        resolve_string: Box::new(|_, _, _| None),
    };
    Tree::from_data(svg, &Options::default(), &Resolvers { image_href }).map_err(Failure::new)
}

pub(super) fn size_of(svg: &[u8]) -> Option<Size> {
    let size = contain(|| parse(svg)).ok()?.size().to_int_size();
    Some((size.width(), size.height()))
}

pub(crate) fn render(tree: &Tree, size @ (width, height): Size) -> Result<Pixels, Failure> {
    let mut canvas = Pixmap::new(width, height).ok_or_else(|| Failure::new("the canvas is too large"))?;
    let fit = Transform::from_scale(width as f32 / tree.size().width(), height as f32 / tree.size().height());
    resvg::render(tree, fit, &mut canvas.as_mut());
    let straight = canvas.pixels().iter().map(|pixel| pixel.demultiply());
    Ok(Pixels::new(
        size,
        true,
        straight.flat_map(|pixel| [pixel.red(), pixel.green(), pixel.blue(), pixel.alpha()]).collect(),
    ))
}
