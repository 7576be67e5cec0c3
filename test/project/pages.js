/** The manual's pages, taken apart. */
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const FENCE = /^```(.*)\n([^]*?)^```$/gm;
export const DOCS = readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []));
export const PAGES = ['README.md', 'CONTRIBUTING.md', ...DOCS];

export const read = (path) => readFileSync(resolve(ROOT, path), 'utf8');
export const blocksOf = (text) => [...text.matchAll(FENCE)].map(([, kind, body]) => ({ kind, body }));

/** Each `console` block, with its heading and the profile that stands just above it. */
export function examplesOf(path) {
  return read(path)
    .split(/^(?=##+ )/m)
    .flatMap((section) => {
      const title = /^#+ (.+)/.exec(section)[1];
      return blocksOf(section).flatMap(({ kind, body }, index, blocks) => {
        if (kind !== 'console') return [];
        const above = (wanted) => (blocks[index - 1]?.kind === wanted ? blocks[index - 1].body : undefined);
        const steps = body.split(/^\$ /m).slice(1).map(stepOf);
        return { title, profile: above('yaml'), clash: above('yaml mihomo'), steps };
      });
    });
}

function stepOf(text) {
  const [command, ...output] = text.trimEnd().split('\n');
  return { command, output };
}
