// Bundles the command and the gateway. Loading hundreds of files, with their comments and unused parts, costs each a
// quarter of its memory. Each `import()` still loads its code only when it runs.
import { build } from 'esbuild';
import { readFileSync } from 'node:fs';

/** The source maps are for `node --enable-source-maps`. */
const FOR_NODE = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  minify: true,
  sourcemap: true,
  sourcesContent: false,
};

/** Most runs never load these, and some of them find files or addons by their own path. */
const LEFT_IN_NODE_MODULES = [
  ...['dns-packet', 'dockerode', 'fflate', 'ioredis', 'nanotar', 'prom-client', 'protobufjs', 'qrcode', 'undici'],
  ...['@fastify/static', '@fastify/swagger'],
  // Parts of Fastify that we do not use.
  ...['@fastify/ajv-compiler', '@fastify/fast-json-stringify-compiler', 'light-my-request', 'pino'],
];

/** CommonJS libraries need a `require` for Node's own modules. */
const REQUIRE = `import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);`;

/** Only from a namespace import can esbuild leave out the unused parts of zod, such as its fifty languages. */
const trimZod = {
  name: 'trim-zod',
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: readFileSync(path, 'utf8').replace("import { z } from 'zod'", "import * as z from 'zod'"),
    })),
};

/** Chunks of earlier builds stay, since a running supervisor may have yet to load one. */
export async function bundleCli(source, outdir) {
  await build({
    ...FOR_NODE,
    entryPoints: { 'cli/main': source },
    outdir,
    // As deep as lib/package.ts, which finds the package's root from its own place.
    chunkNames: 'chunks/[name]-[hash]',
    splitting: true,
    format: 'esm',
    external: LEFT_IN_NODE_MODULES,
    // Its main file hides its imports from bundlers.
    alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' },
    plugins: [trimZod],
    banner: { js: REQUIRE },
  });
}

/** As CommonJS, since Node's loader of ES modules starts the thread pool, which the gateway makes large and rarely needs. */
export async function bundleGateway(source, outfile) {
  await build({
    ...FOR_NODE,
    entryPoints: [source],
    outfile,
    format: 'cjs',
    define: { 'import.meta.url': '__filename' },
    mainFields: ['module', 'main'],
  });
}
