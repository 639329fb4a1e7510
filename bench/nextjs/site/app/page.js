import Image from "next/image";
import imported from "../imported.js";
import pictures from "../pictures.json";

const FLUID = { width: "100%", height: "auto" };
const CARD = "(max-width: 600px) 100vw, 33vw";
const GRID = { display: "grid", gap: 8, gridTemplateColumns: "repeat(auto-fill, minmax(380px, 1fr))", alignItems: "start" };

export default function Page() {
  const [hero, ...others] = imported;
  return (
    <main>
      <Image src={hero} alt="" sizes="100vw" style={FLUID} placeholder="blur" preload />
      <section style={GRID}>
        {others.map((picture) => (
          <Image key={picture.src} src={picture} alt="" sizes={CARD} style={FLUID} />
        ))}
        {pictures.public.map((picture) => (
          <Image key={picture.src} {...picture} alt="" sizes={CARD} style={FLUID} />
        ))}
        {pictures.remote.map(({ src }) => (
          <div key={src} style={{ position: "relative", aspectRatio: "4 / 3" }}>
            <Image src={src} alt="" sizes={CARD} fill style={{ objectFit: "cover" }} />
          </div>
        ))}
      </section>
      {[...pictures.public, ...pictures.remote].map(({ src, width, height }) => (
        <Image key={src} src={src} alt="" width={120} height={Math.round((120 * height) / width)} />
      ))}
    </main>
  );
}
