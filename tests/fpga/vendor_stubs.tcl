# Stands in for Vivado and Quartus. It answers their queries from `names` and `instances`, and prints what is set.
# Any other command is an error.

# Only * is special in these tools' patterns. In Vivado's, it stays within one level of the hierarchy.
proc matching {patterns star} {
    set found {}
    foreach pattern $patterns {
        set expression [string map [list * $star \[ \\\[ \] \\\] . \\. | \\|] $pattern]
        lappend found {*}[lsearch -all -inline -regexp $::names "^$expression\$"]
    }
    return $found
}

proc query {quiet star arguments} {
    set found [matching [lindex $arguments end] $star]
    if {![llength $found] && $quiet ni $arguments} { error "nothing matches $arguments" }
    return $found
}

proc option {arguments name} { lindex $arguments [lsearch -exact $arguments $name]+1 }
proc record {args} { puts [join $args \t] }

proc get_cells {args} { query -quiet {[^/]*} $args }
proc get_registers {args} { query -nowarn .* $args }
proc get_keepers {args} { query -nowarn .* $args }
proc get_collection_size {collection} { llength $collection }
proc get_entity_instances {entity} { dict get $::instances $entity }
proc get_ports {name} { return $name }
proc get_clocks {_ port} { return $port }
proc get_property {args} { dict get {aclk 4.0 s_axi_aclk 9.0} [lindex $args end] }

proc set_max_delay {args} {
    set from [option $args -from]
    set to [option $args -to]
    if {![llength $from] || ![llength $to]} {
        if {"-quiet" ni $args} { error "no objects in $args" }
        return
    }
    record limit [join $from] [join $to] [lindex $args end]
}

proc add_files {args} {
    foreach path [lindex $args end] {
        if {![file isfile $path]} { error "there is no $path" }
        record add_files [file tail $path]
    }
}

namespace eval ipx {}
foreach command {
    current_project current_fileset ipx::current_core ipx::get_file_groups ipx::get_address_blocks
} {
    proc $command {args} [list return $command]
}
foreach command {ipx::get_files ipx::get_ports ipx::get_memory_maps} {
    proc $command {name args} { return $name }
}
foreach command {
    create_project close_project set_property update_compile_order set_false_path post_message ipx::package_project
    ipx::create_xgui_files ipx::update_checksums ipx::check_integrity ipx::save_core
} {
    interp alias {} $command {} record $command
}
