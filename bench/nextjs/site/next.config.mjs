import pictures from "./pictures.json" with { type: "json" };

export default {
  images: {
    remotePatterns: [new URL(`${pictures.cms}**`)],
    // The remote host is on loopback.
    dangerouslyAllowLocalIP: true,
    // The page uses 75. The others give the curve of bytes against score.
    qualities: pictures.qualities,
  },
};
