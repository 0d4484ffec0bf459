/**
 * Each turn's newest firm edge makes it the child of another in a tree. Most long chains of awaits lie along that tree,
 * where jumps of doubling length find an ancestor without a walk through the turns between.
 */
import { Edge } from '../../vocabulary/tasks';
import { EdgeField, type TaskRun, TurnField } from './run';

/** Call it once the turn has all its edges. */
export function placeInLineage(run: TaskRun, turn: number): void {
  const { horizon } = run;
  if (turn < horizon) return;
  let parent = 0;
  for (let edge = run.get(turn, TurnField.LastEdge); edge !== 0; edge = run.get(edge, EdgeField.Previous))
    if (run.get(edge, EdgeField.Kind) === Edge.Hard) parent = Math.max(parent, run.get(edge, EdgeField.TurnBefore));
  if (parent < horizon) return;
  const depthOf = (ancestor: number): number => run.get(ancestor, TurnField.Depth);
  const near = run.get(parent, TurnField.Jump);
  const far = near < horizon ? 0 : run.get(near, TurnField.Jump);
  const areAlike = far >= horizon && depthOf(parent) - depthOf(near) === depthOf(near) - depthOf(far);
  run.set(turn, TurnField.Parent, parent);
  run.set(turn, TurnField.Depth, depthOf(parent) + 1);
  run.set(turn, TurnField.Jump, areAlike ? far : parent);
}

export function descendsFrom(run: TaskRun, turn: number, ancestor: number): boolean {
  let oldest = turn;
  while (oldest > ancestor) {
    const jump = run.get(oldest, TurnField.Jump);
    oldest = jump >= ancestor ? jump : run.get(oldest, TurnField.Parent);
  }
  return oldest === ancestor;
}
