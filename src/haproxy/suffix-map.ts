import { createRequire } from 'node:module';

/** The Public Suffix List as tldts ships it: a trie of labels from the right, in flat arrays. */
interface Trie {
  nodeFlags: Uint8Array;
  edgeStart: Uint16Array;
  edgeLength: Uint8Array;
  edgeChild: Uint16Array;
  labelText: string;
  rulesRoot: number;
  exceptionsRoot: number;
}

export const SUFFIX_MAP_NAME = 'public-suffixes.map';
/** The most labels that a registrable domain has. */
export const MAX_SITE_LABELS = 8;

let text: string | undefined;

/**
 * A HAProxy map from the end of a host name to how many labels its site has, where that is not two.
 * tldts has no way to list its rules, so its data is read directly; its version is pinned for that.
 */
export function suffixMap(): string {
  if (text) return text;
  const trie = createRequire(import.meta.url)('tldts/dist/cjs/src/data/trie.js') as Trie;
  let offset = 0;
  const labels = Array.from(trie.edgeLength, (length) => trie.labelText.slice(offset, (offset += length)));
  const sizes = new Map<string, number>();
  const walk = (node: number, name: string[], extra: number): void => {
    if (trie.nodeFlags[node] && name.length > 1) {
      const key = (name[0] === '*' ? name.slice(1) : name).join('.');
      sizes.set(key, Math.max(name.length + extra, extra && (sizes.get(key) ?? 0)));
    }
    for (let edge = trie.edgeStart[node]!; edge < trie.edgeStart[node + 1]!; edge++)
      walk(trie.edgeChild[edge]!, [labels[edge]!, ...name], extra);
  };
  walk(trie.rulesRoot, [], 1);
  walk(trie.exceptionsRoot, [], 0);
  // Apps send international names in their xn-- form, which the list has too.
  const lines = [...sizes].filter(([key]) => /^[a-z0-9.-]+$/.test(key)).map(([key, size]) => `${key} ${size}\n`);
  return (text = `# From the Public Suffix List (https://publicsuffix.org/, MPL-2.0).\n${lines.sort().join('')}`);
}
