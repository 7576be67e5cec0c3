// Bundles the page with its libraries, so that an installed package needs none of them.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';

const CREDITS = `/*! Holds Preact and its signals (MIT, the Preact authors) and uPlot (MIT, Leon Sorokin).
 * The flags are Twemoji (CC BY 4.0, Twitter and other contributors), from country-flag-emoji-polyfill (MIT, TalkJS). */`;

export async function bundleDashboard(source, outdir) {
  rmSync(outdir, { recursive: true, force: true });
  await build({
    entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((file) => join(source, file)),
    outdir,
    bundle: true,
    minify: true,
    target: 'es2023',
    loader: { '.html': 'copy', '.svg': 'copy', '.woff2': 'file' },
    assetNames: '[name]',
    banner: { js: CREDITS },
  });
  // The admin port sends these to a browser that takes gzip.
  for (const name of readdirSync(outdir))
    writeFileSync(join(outdir, `${name}.gz`), gzipSync(readFileSync(join(outdir, name))));
}
