import type { ComponentChildren, VNode } from 'preact';
import { Problem } from './marks.tsx';

interface Props {
  title: string;
  note?: ComponentChildren;
  tools?: ComponentChildren;
  error?: string;
  children: ComponentChildren;
}

export function Card({ title, note, tools, error, children }: Props): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <div class="heading">
          <h2>{title}</h2>
          <span class="muted">{note}</span>
        </div>
        <div class="tools">{tools}</div>
      </header>
      <Problem text={error} />
      {children}
    </section>
  );
}
