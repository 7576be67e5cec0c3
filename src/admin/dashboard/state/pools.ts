import { computed, signal } from '@preact/signals';
import type { SelectionView } from '../../api/responses/selections.ts';
import { poolTitles } from '../../wording.ts';

/** Every page names pools, and only the overview's answer has their labels. */
const labels = signal('[]');

export function noteLabels(pools: SelectionView[]): void {
  // As text, so that the same labels draw nothing again.
  labels.value = JSON.stringify(pools.flatMap(({ name, label }) => (label ? { name, label } : [])));
}

const titles = computed(() => poolTitles(JSON.parse(labels.value) as SelectionView[]));

export function poolTitle(name: string): string {
  return titles.value(name);
}
