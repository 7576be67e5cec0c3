import type { VNode } from 'preact';

const WIDTH = 80;
const HEIGHT = 24;

/** From zero, so that a steady figure looks steady. A null is a failure: a gap with a red mark. */
export function Sparkline({ values, label }: { values: (number | null)[]; label: string }): VNode {
  const top = 1.2 * Math.max(1, ...values.map((value) => value ?? 0));
  const xOf = (place: number): number => (place / Math.max(1, values.length - 1)) * WIDTH;
  const line = values.map((value, place) => {
    if (value === null) return '';
    const joinsOn = typeof values[place - 1] === 'number';
    return `${joinsOn ? 'L' : 'M'}${xOf(place)} ${HEIGHT * (1 - value / top)}h0`;
  });
  const failures = values.map((value, place) => (value === null ? `M${xOf(place)} ${HEIGHT}v-6` : ''));
  return (
    <svg class="sparkline" viewBox={`0 0 ${WIDTH} ${HEIGHT}`} role="img" aria-label={label}>
      <path class="info" d={line.join('')} />
      <path class="critical" d={failures.join('')} />
    </svg>
  );
}
