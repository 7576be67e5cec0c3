/** Spoils samples. The work is done on bytes, held as Latin-1 text. */
const SIGNS = [
  ...' \t\n\r\0"\'\\,;:|@#&*-+./%=?![]{}()<>a1\xff',
  '\r\n',
  ': ',
  '- ',
  '://',
  '\xef\xbb\xbf',
  '\xc2\xa0',
];
const VALUES = [
  'null',
  'true',
  '-1',
  '0',
  '0.5',
  '-1e99',
  '1e999',
  '65536',
  '[]',
  '{}',
  '""',
  '"__proto__"',
  'constructor',
];
const WORD = /"[^"\n]{0,60}"|[\w.-]+/g;

export function damaging(random) {
  const below = (count) => Math.floor(random() * count);
  const pick = (list) => list[below(list.length)];
  const splice = (text, at, length, inserted) => text.slice(0, at) + inserted + text.slice(at + length);
  const slice = (text, most, at = below(text.length)) => text.slice(at, at + 1 + below(most));
  const anywhere = (make) => (text) => splice(text, below(text.length + 1), below(2), make(text));
  const matchOf = (pattern, text) => pick([...text.matchAll(pattern)]) ?? { 0: '', index: 0 };
  const replacing = (pattern, make) => (text) => {
    const { 0: found, index } = matchOf(pattern, text);
    return splice(text, index, found.length, make(text));
  };
  const changes = [
    anywhere(() => pick(SIGNS)),
    anywhere(() => String.fromCharCode(below(256))),
    anywhere((text) => slice(text, 40)),
    (text) => splice(text, below(text.length), 1 + below(20), ''),
    (text) => text.slice(0, 1 + below(text.length)),
    replacing(WORD, () => pick(VALUES)),
    replacing(WORD, (text) => matchOf(WORD, text)[0]),
  ];

  function damage(sample, times = 1 + below(3)) {
    return times === 0 ? sample : damage(pick(changes)(sample), times - 1);
  }

  /** Repeats a part until there are so many bytes, which shows work or memory that grows faster than they do. */
  function inflate(sample, bytes) {
    const at = below(sample.length);
    const lines = matchOf(new RegExp(`^(?=((?:.*\\n){${1 + below(4)}}))`, 'gm'), sample);
    const [index, part = 'a'] = pick([
      [at, pick(SIGNS)],
      [at, pick(SIGNS) + pick(SIGNS)],
      [at, slice(sample, pick([3, 30]), at)],
      [lines.index, lines[1]],
    ]);
    // Half of the time each copy has a word of its own, as names have.
    const word = below(2) === 0 ? matchOf(/\w+/g, part) : undefined;
    const copy = (_, number) => (word ? splice(part, word.index + word[0].length, 0, number) : part);
    const count = bytes / Math.max(1, part.length + (word ? 4 : 0));
    return splice(sample, index, 0, Array.from({ length: count }, copy).join(''));
  }

  function pieces(text) {
    const ends = Array.from({ length: below(6) }, () => below(text.length)).sort((a, b) => a - b);
    return [0, ...ends].map((start, index) => text.slice(start, ends[index])).filter(Boolean);
  }

  return { pick, damage, inflate, pieces };
}
